"""An NTRIP caster for the SSR messages."""
