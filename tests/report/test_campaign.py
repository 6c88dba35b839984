import numpy as np
import pytest

from dafoam_bc.report.campaign import StoredCampaign
from dafoam_bc.report.campaign_figures import draw_rose
from dafoam_bc.report.page import write_campaign_report
from dafoam_bc.report.style import save
from dafoam_bc.store.campaign import CampaignSummary, CaseRow, FromOthers
from dafoam_bc.store.folder import RunFolder
from dafoam_bc.store.places import MapResults
from dafoam_bc.store.rose import Shares


@pytest.mark.parametrize(("misfit", "is_doubted"), [(2.0, False), (5.0, True)])
def test_a_measured_case_that_the_others_harm_casts_doubt_on_a_predicted_one(
    tmp_path, misfit, is_doubted
):
    tested = FromOthers(misfit=misfit, inside=0.9)
    rig = CaseRow(name="<i>rig", observations=9, baseline_misfit=3, misfit=1, from_others=tested)
    summary = CampaignSummary(status="finished", cases=[rig, CaseRow(name="new")])
    summary.write(RunFolder(tmp_path))
    page = write_campaign_report(tmp_path).read_text()
    assert ("predict &lt;i&gt;rig worse than the baseline" in page) == is_doubted
    assert ("No check found a reason to doubt" in page) != is_doubted
    assert not StoredCampaign(RunFolder(tmp_path), CampaignSummary(cases=[rig])).doubt


def test_a_roses_map_reaches_its_highest_band_and_leaves_out_what_a_case_lacks(tmp_path):
    centres = np.array([(x, y, 0.0) for x in range(3) for y in range(2)])
    corners = 0.5 * np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
    results = MapResults(
        name="street",
        points=centres,
        values=np.ones((1, 4, 6)),
        exceeds=5.0,
        where="",
        outlines=centres[:, None] + corners,
        axes=np.eye(3)[:2],
        window=np.array([[-1.0, -1, -1], [3, 2, 1]]),
        reference_speed=None,
        probes=np.array([[0, 0, 0, 900.0]]),
        named=np.empty((0, 4)),
    )
    mean = np.array([0.1, 0.2, np.nan, 0.0, 0.05, 0.1])
    figure = draw_rose(results, Shares(mean / 2, mean, mean / 9, 0.8 * mean, 1.2 * mean))
    save(figure, tmp_path / "map.png")
    for axes in figure.axes:
        (polygons,) = axes.collections
        assert polygons.norm.vmax == pytest.approx(24)
        assert np.ma.count_masked(polygons.get_array()) == 1
