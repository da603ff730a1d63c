from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps, dates
from PIL import Image, ImageSequence

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.notebook import plot_maps, plot_section, read_maps
from givd.study.maps.coastlines import coastlines_deg
from tests.support.plots import hourly_maps, plot


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The first, second and fourth of June."""
    monkeypatch.chdir(tmp_path)
    Path("final/.drafts").mkdir(parents=True)
    Path("final/.drafts/half.nc").write_bytes(b"CDF")
    for day in (0, 1, 3):
        hourly_maps(day, 10 * day).to_netcdf(f"final/{day}.nc")
    return Path("final")


def test_coastlines_pass_known_capes_on_either_side_of_the_date_line():
    capes_deg = {"Kanyakumari": (77.55, 8.08), "Horn": (-67.27, -55.98), "Savai'i": (187.2, -13.5)}
    for east, north in capes_deg.values():
        points = np.vstack(coastlines_deg(north - 5, north + 5, east - 5, east + 5))
        assert np.hypot(*(points - (east, north)).T).min() < 0.25
    assert coastlines_deg(-40, -30, -140, -120) == []


def test_each_panel_shows_its_epoch_with_the_stations_and_says_what_it_is():
    maps = hourly_maps(is_final=False, simulated=True)
    figure = plot_maps(maps, ["2023-06-01T09:10", np.datetime64("2023-06-01T20:00")])
    assert figure.get_suptitle() == "Vertical TEC (real-time nowcast, simulated data)"
    for axes, hour in zip(figure.axes, (9, 20)):
        np.testing.assert_array_equal(axes.collections[0].get_array(), maps["vtec"][hour])
        assert axes.lines[0].get_xydata().tolist() == [[77.5, 13]]
    assert figure.axes[1].get_title() == "2023-06-01 20:00 UTC\n01:12 local solar time at 78°E"
    assert figure.axes[0].collections[0].norm is figure.axes[1].collections[0].norm


def test_a_map_across_the_date_line_keeps_its_stations_and_names_its_meridians():
    maps = hourly_maps(0, 50, "-30,0,165,-160", {"APIA": Site(-13.8, -171.8)})
    axes = plot_maps(maps, "2023-06-01", zone="Pacific/Apia").axes[0]
    assert axes.lines[0].get_xdata() == pytest.approx([188.2])
    assert {"170°E", "180°", "170°W"} <= {label.get_text() for label in axes.get_xticklabels()}
    assert axes.get_title() == "2023-06-01 13:00 Pacific/Apia"
    assert "along 170°W" in plot_section(maps, -170).get_suptitle()


def test_a_section_follows_its_meridian_and_leaves_a_missing_day_empty(folder):
    maps = read_maps(folder)
    maps["roti"].loc["2023-06-01T15:00", 10, [85, 87.5]] = [2, 3]
    figure = plot_section(maps, 80.4, field="vtec,roti")
    vtec, roti = (axes.collections[0] for axes in figure.axes[:2])
    shown = vtec.get_array().filled(np.nan).T
    np.testing.assert_allclose(np.delete(shown, slice(48, 72), 0), maps["vtec"].sel(longitude=80))
    assert np.isnan(shown[48:72]).all()
    gap = dates.num2date(vtec.get_coordinates()[0, [48, 72], 0])
    assert [f"{edge:%d %H:%M}" for edge in gap] == ["02 23:30", "03 23:30"]
    assert roti.get_array().max() == roti.get_array()[4, 15] == 2
    assert figure.get_suptitle().endswith("along 80°E, 2023-06-01 to 2023-06-04 (final)")
    assert figure.axes[0].child_axes[0].get_xlabel() == "Local solar time, UTC+05:20"


def test_a_long_section_averages_tec_but_keeps_a_brief_peak_of_roti(monkeypatch):
    monkeypatch.setattr("givd.study.maps.plots.MAX_TIME_CELLS", 6)
    maps = hourly_maps()
    maps["roti"][5], maps["vtec"][0] = 2, np.nan
    stack = plot_section(maps, 80, field="vtec,roti").axes[:2]
    vtec_tecu, roti = (axes.collections[0].get_array()[0] for axes in stack)
    np.testing.assert_allclose(vtec_tecu - 8, [2, 5.5, 9.5, 13.5, 17.5, 21.5])
    np.testing.assert_allclose(roti, [0.1, 2, 0.1, 0.1, 0.1, 0.1])
    assert stack[1].get_xlabel() == "UTC, in steps of 240 min"


def test_an_animation_has_a_frame_a_step_in_the_colours_of_one_scale(folder):
    plot("animation", folder, "--end", "2023-06-02", "--step", 21_600, "--top", 100, "-o", "a.gif")
    with Image.open("a.gif") as gif:
        frames = [np.asarray(frame.convert("RGB"), float) for frame in ImageSequence.Iterator(gif)]
    assert len(frames) == 4
    colours = colormaps["viridis"](np.linspace(0, 1, 101), bytes=True)[:, :3]
    height, width, _ = frames[0].shape
    assert (frames[0] != frames[1])[: height // 10].any(), "the title's time does not change"
    sea = (frame[int(0.85 * height), int(0.2 * width)] for frame in frames)
    read_tecu = [np.abs(colours - pixel).sum(axis=1).argmin() for pixel in sea]
    np.testing.assert_allclose(np.diff(read_tecu), 6, atol=1)


def test_the_command_draws_a_folder_or_files(folder):
    plot("map", folder, "--at", "2023-06-04T12:00", "--field", "departure,SIGMA", "-o", "a.svg")
    assert "Departure from other days" in Path("a.svg").read_text()
    plot("SECTION", folder / "1.nc", folder / "0.nc", "--zone", "IST", "-o", "a.svg")
    assert "2023-06-01 to 2023-06-02 (final)" in Path("a.svg").read_text()
    assert "Time (IST)" in Path("a.svg").read_text()


def test_what_cannot_be_drawn_is_refused_with_its_cause(folder):
    Path("empty").mkdir()
    Path("cut.nc").write_bytes((folder / "0.nc").read_bytes()[:5000])
    hourly_maps().rename(vtec="other").to_netcdf("other.nc")
    hourly_maps(extra_tecu=np.nan).to_netcdf("blank.nc")
    for words, cause in [
        ("map", "give a NetCDF file of maps, or a folder"),
        ("map absent", "absent: no such file"),
        ("map empty", "holds no NetCDF"),
        ("map cut.nc", "cut.nc: this is not a whole NetCDF file"),
        ("map other.nc", "there is no vtec"),
        ("map blank.nc", "no station saw it"),
        ("map final --at 2023-06-03T12:00", "no map at 2023-06-03T12:00:00Z. The maps run from"),
        ("map final --start 2024-01-01", "no map lies between"),
        ("map final --field tec", "'tec' is not one of vtec"),
        ("map final --field vtec,roti --top 5", "for one field"),
        ("map final --csv a.csv", "--csv is not for map"),
        ("map final" + " --at 2023-06-01" * 25, "at most 24 maps"),
        ("series final --field roti", "--field is not for series"),
        ("section final --longitude 5", "outside the maps, which span 60°E to 105°E"),
        ("animation final", "must end in .gif"),
    ]:
        with pytest.raises(InputError, match=cause):
            plot(*words.split(), "-o", "a.png")
    assert not Path("a.png").exists()


def test_too_long_an_animation_is_refused_with_a_step_that_fits(folder, monkeypatch):
    monkeypatch.setattr("givd.study.maps.animation.MAX_FRAMES", 4)
    with pytest.raises(InputError, match="72 frames, and the limit is 4") as refusal:
        plot("animation", folder, "-o", "a.gif")
    plot("animation", folder, "-o", "a.gif", "--step", str(refusal.value).split()[-5].strip(","))
