"""The reference station's ingestor."""
