"""Weather scenarios: synthetic, from a climate file, from the user's series, and crossed with POE peaks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from airaa_pypsa import InputError
from airaa_pypsa.network.checks import check_network
from airaa_pypsa.study import Study
from airaa_pypsa.study.study import check_years
from airaa_pypsa.weather import generate_climate, save_climate

WIND = "name,region,class,mw\nFarm,A,wind,100"
SERIES = "file,region,quantity,year\nload.csv,A,demand,\nload.csv,B,demand,\n"
PEAKS = "region,poe,year,mw\nA,10,2030,127\nA,50,2030,110\nA,90,2030,100"
HOURS = np.arange(8760)


def test_a_scenario_is_the_same_in_any_subset_and_the_first_is_the_networks(small):
    study = small(units=WIND)
    every = study.weather(2030)
    xr.testing.assert_equal(study.weather(2030, scenarios=[2, 0]), every.sel(weather=[2, 0]))
    xr.testing.assert_equal(study.weather(2030, scenarios=2), every.sel(weather=[0, 1]))
    wind = generate_climate(2030, scenarios=[0])["onwind"].sel(region="IE", weather=0)
    np.testing.assert_array_equal(study.network(2030).generators_t.p_max_pu["Farm"], wind)


def test_one_setting_puts_real_weather_in_place(small_folder):
    folder = small_folder('weather.file = "real.nc"', units=WIND)
    times = pd.date_range("1990-01-01", "1991-12-31 23:00", freq="h")
    values = xr.DataArray(np.repeat([[0.25, 0.1], [0.5, 0.1]], 8760, axis=0), {"time": times, "region": ["IE", "FR"]})
    history = xr.Dataset(dict.fromkeys(["temperature", "onwind", "offwind", "solar", "ror"], values))
    save_climate(history, folder / "real.nc", source="a made-up record")
    study = Study.open(folder)
    weather = study.weather(2028)
    assert weather["generator_p_max_pu"].mean(["snapshot", "generator"]).to_series().to_dict() == {
        1990: 0.25,
        1991: 0.5,
    }
    for told in (weather.attrs["source"], study.network(2028).meta["airaa"]["weather_source"]):
        assert "a made-up record" in told
        assert "synthetic" not in told
    save_climate(history / 2, folder / "real.nc", source="a calmer record")
    assert Study.open(folder).weather(2028)["generator_p_max_pu"].max() == 0.25


def test_own_series_label_the_scenarios_and_are_interpolated_between_years(small):
    study = small(
        units=WIND,
        series=SERIES + "early.csv,A,onwind,2028\nlate.csv,A,onwind,2032",
        files={"early.csv": {"WS01": 0.2, "WS02": 0.4}, "late.csv": {"WS02": 0.8, "WS01": 0.6}},
    )
    farm = study.weather(2029)["generator_p_max_pu"].sel(generator="Farm").max("snapshot")
    assert farm.to_series().to_dict() == pytest.approx({"WS01": 0.3, "WS02": 0.5})
    assert "synthetic" not in study.weather(2029).attrs["source"]


def test_inflows_become_a_capacity_factor_and_a_years_energy(small):
    n = small(
        classes="class,carrier,weather\nriver,ror,ror\nlake,hydro,",
        units="name,region,class,mw\nRiver,A,river,40\nUpper,A,lake,30\nLower,A,lake,10",
        series=SERIES + "flow.csv,A,ror_inflow,\nflow.csv,A,reservoir_inflow,",
        files={"flow.csv": {"dry": 10.0, "wet": 70.0}},
    ).network(2030)
    assert n.generators.at["River", "p_max_pu"] == 0.25
    assert n.generators.loc[["Upper", "Lower"], "e_sum_max"].tolist() == [30 * 8760, 10 * 8760]


def test_ratings_and_fixed_flows_follow_temperature(small):
    weather = (
        small(
            units="name,region,class,mw,derating_per_degree,derating_above\nAlpha,A,turbine,100,1%,15",
            fixed_flows="region,year,base_mw,cold_mw_per_degree,cold_below,import_limit_mw\nA,2030,20,4,10,25",
            series=SERIES + "air.csv,A,temperature,",
            files={"air.csv": {"hot": 35.0, "cool": 5.0, "cold": -10.0}},
        )
        .weather(2030)
        .isel(snapshot=0)
    )
    assert weather["generator_p_max_pu"].sel(generator="Alpha").values == pytest.approx([0.8, 1, 1])
    assert weather["load_p_set"].sel(load="A fixed flow").values == pytest.approx([20, 0, -25])


def test_a_links_outage_rate_rises_in_harsh_weather_and_keeps_its_mean(small):
    study = small(
        links="name,from,to,kind,mw,forced_outage_rate,mttr,outage_weather,outage_above,outage_factor\n"
        "Tie,A,B,HVDC,50,0.04,10,temperature,30,5",
        series=SERIES + "mild.csv,A,temperature,\nair.csv,B,temperature,",
        files={"mild.csv": {"all": 10.0}, "air.csv": {"hot": np.where(HOURS % 2, 35, 10), "mild": 10}},
    )
    # A quarter of all hours are harsh: 0.75 x 0.02 + 0.25 x 0.1 is 0.04.
    weather = study.weather(2030, scenarios=["hot"])
    rates = weather["link_forced_outage_rate"].sel(weather="hot", link=["Tie A-B", "Tie B-A"])[:2]
    np.testing.assert_allclose(rates, [[0.02, 0.02], [0.1, 0.1]], rtol=1e-6)
    check_network(study.network(2030), weather)


def test_poe_scenarios_meet_their_peaks_at_the_same_energy_with_aemos_weights(small):
    study = small(peaks=PEAKS)
    weather = study.weather(2030, scenarios=2)
    load = weather["load_p_set"].astype(float)
    assert weather["weather"].values.tolist()[2:4] == ["0 POE90", "1 POE10"]
    assert weather["weight"].values == pytest.approx([0.152, 0.196, 0.152] * 2)
    assert load.sel(load="A").max("snapshot").values == pytest.approx([127, 110, 100] * 2)
    assert load.sel(load="B").max("snapshot").values == pytest.approx([104] * 6)
    np.testing.assert_allclose(load.mean("snapshot"), 81, rtol=1e-6)
    check_network(study.network(2030), weather)


def test_poe_weights_can_be_set_and_peaks_can_be_for_one_level(small):
    study = small(
        'demand_levels = ["median", "high"]\npoe_weights = { 10 = 0.25, 50 = 0.75 }',
        peaks="region,poe,year,mw,demand\nA,10,2030,127,high\nA,50,2030,110,high",
    )
    assert study.weather(2030, "high", scenarios=1)["weight"].values.tolist() == [0.25, 0.75]
    assert "weight" not in study.weather(2030, "median").coords


@pytest.mark.parametrize(("old", "new", "cause"), [("100", "70", "not above the mean"), ("127", "9000", "below 0")])
def test_a_peak_that_the_energy_cannot_have_is_refused(small, old, new, cause):
    with pytest.raises(InputError, match=f"peaks.csv, A at .0% POE in 2030: .*{cause}"):
        small(peaks=PEAKS.replace(old, new)).weather(2030)


def test_one_check_finds_each_year_whose_peak_is_out_of_reach(small):
    with pytest.raises(InputError, match=r"(?s)4 faults.*90% POE in 2028.*90% POE in 2031"):
        check_years(small(peaks=PEAKS.replace("100", "70")))


def test_the_check_finds_an_outage_rate_above_1_in_harsh_weather(small):
    study = small(
        links="name,from,to,kind,mw,forced_outage_rate,mttr,outage_weather,outage_above,outage_factor\n"
        "Tie,A,B,HVDC,50,0.6,10,temperature,30,5",
        series=SERIES + "air.csv,A,temperature,\nair.csv,B,temperature,",
        files={"air.csv": {"all": np.where(HOURS % 4, 10, 35)}},
    )
    # A quarter of all hours are harsh: 0.75 x 0.3 + 0.25 x 1.5 is 0.6.
    with pytest.raises(InputError, match=r"\(Tie\), outage_factor: it gives an outage rate of 1.50"):
        check_years(study)
