"""A heat pump on a tariff, in a house that DIBS simulates by ISO 13790, beside DIBS's thermostat.

It takes a user's route: a log of January, `identify`, and then two weeks of February. The model is
not told of the people's heat, or of how the pump's efficiency falls with the weather.
"""

import csv
import inspect
import subprocess
import sys
from collections import Counter
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from dibs_computing_core.iso_simulator.model.building import Building
from matplotlib.figure import Figure

import mpctrack
from benchmarks.report import table

WEATHER = "data/auxiliary/weather_data_TMYx_2007_2021/DEU_BW_Mannheim.107290_TMYx.2007-2021.epw"
AREA, MOST_KW, NOISE = 140.0, 4.0, 0.05  # m2, electric, K
JANUARY, FEBRUARY = range(24 * 28), range(24 * 31, 24 * 45)
HOURS = np.arange(24)
PRICE = np.select([HOURS < 6, (HOURS >= 17) & (HOURS < 21)], [0.12, 0.45], 0.26)
LOW, HIGH = np.where((HOURS >= 6) & (HOURS < 22), 20.0, 17.0), 23.5  # for the hour that begins
PEOPLE = np.where((HOURS >= 8) & (HOURS < 17), 150.0, 450.0)  # W


def weather():
    """Outside temperature in C, and sun in W/m2, for each hour of a typical year."""
    rows = (files("dibs_data") / WEATHER).read_text("latin-1").splitlines()[8:]
    return np.array([[float(row.split(",")[i]) for i in (6, 13)] for row in rows])


class House:
    def __init__(self):
        stated = dict.fromkeys(inspect.signature(Building).parameters, 0)
        stated |= {"net_room_area": AREA, "energy_ref_area": AREA, "building_height": 5.4}
        stated |= {"roof_area": AREA / 2, "base_area": AREA / 2, "temp_adj_base": 0.5}
        stated |= {"wall_area_og": 170, "window_area_south": 24, "ach_inf": 0.5}
        stated |= {"u_walls": 0.4, "u_roof": 0.3, "u_base": 0.5, "u_windows": 1.4}
        stated |= {"thermal_capacitance": 165000, "t_set_cooling": 99}
        stated |= dict.fromkeys(("cooling_supply_system", "cooling_emission_system"), "NoCooling")
        stated["heating_supply_system"] = "HeatPumpAirSource"
        stated["heating_emission_system"] = "SurfaceHeatingCooling"
        self.building = Building(**stated)
        self.mass = self.air = 19.0

    def run(self, hour, outside, sun, kW=MOST_KW, set_point=99.0):
        """An hour of DIBS's ideal thermostat, with at most so much power. Returns what it drew."""
        house, around = self.building, (PEOPLE[hour % 24], 7.0 * sun, outside, self.mass)
        house.calc_h_ve_adj(hour, outside, 0, 24)
        house.t_set_heating, house.max_heating_energy = 99.0, 1.0
        house.solve_building_energy(*around)  # for the pump's efficiency in this weather
        house.t_set_heating, house.max_heating_energy = set_point, 1e3 * kW * house.cop
        house.solve_building_energy(*around)
        self.mass, self.air = house.t_m_next, house.t_air
        return house.heating_sys_electricity / 1e3


def logged(path, year, random):
    """The thermostat's setting is changed every few hours."""
    house, settings = House(), np.repeat(random.uniform(16, 23, len(JANUARY)), 6)
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["time (h)", "pump (kW)", "outside (degC)", "sun (W/m2)", "room (degC)"])
        for hour in JANUARY:
            room = house.air + NOISE * random.normal()
            kW = house.run(hour, *year[hour], set_point=settings[hour])
            rows.writerow([hour, f"{kW:.3f}", *year[hour], f"{room:.2f}"])


def identified(folder, year):
    logged(folder / "log.csv", year, np.random.default_rng(0))
    words = "identify log.csv --inputs pump --measured outside,sun --outputs room --out house.toml"
    subprocess.run([sys.executable, "-m", "mpctrack", *words.split()], cwd=folder, check=True)
    return mpctrack.load(folder / "house.toml").document


def on_tariff(document, year, margin, factor=1.0):
    """A room's reading is for the hour that has just ended. `factor` scales the forecast."""
    limits = {"u_min": 0, "u_max": MOST_KW}
    controller = mpctrack.Controller(document | {"limits": limits})
    zone = {"min": np.roll(LOW, 1) + margin, "max": HIGH - margin}
    controller.set_reference({"kind": "periodic", "y": {"room": zone}, "prices": {"pump": PRICE}})
    random, events = np.random.default_rng(1), Counter()

    def law(house, hour):
        forecast = np.vstack([year[hour], factor * year[hour + 1 : hour + 48]])
        move = controller.step(y=[house.air + NOISE * random.normal()], k=hour, v=forecast)
        events.update({move.status, *(alarm.code for alarm in move.alarms)} - {"optimal"})
        return house.run(hour, *year[hour], kW=move.u[0])

    return *played(law), ", ".join(f"{count} {code}" for code, count in events.items()) or "none"


def played(law):
    """The first day is left out, as every run starts from the same cold house."""
    house = House()
    return np.array([(law(house, hour), house.air) for hour in FEBRUARY])[24:].T


def main():
    year = weather()
    with TemporaryDirectory() as folder:
        document = identified(Path(folder), year)

    def thermostat(low):
        return *played(lambda house, k: house.run(k, *year[k], set_point=low[k % 24])), ""

    runs = {
        "its thermostat, with the set-back": thermostat(LOW),
        "its thermostat, at 20 all day": thermostat(np.full(24, 20.0)),
        "mpctrack": on_tariff(document, year, 0.0),
        "mpctrack, with the band 0.75 K in from each end": on_tariff(document, year, 0.75),
        "the same, with a forecast 20% off": on_tariff(document, year, 0.75, 1.2),
    }
    rows, figure = [], Figure((9, 5), layout="constrained")
    room_axes, power_axes = figure.subplots(2, sharex=True)
    for name, (kW, room, events) in runs.items():
        low, price = (np.resize(each, len(kW)) for each in (LOW, PRICE))
        short, over = np.maximum(low - room, 0), np.maximum(room - HIGH, 0)
        rows.append([name, kW @ price, kW.sum(), short.sum(), over.sum(), events])
        room_axes.plot(room[:120], label=name, drawstyle="steps-post")
        power_axes.plot(kW[:120], drawstyle="steps-post")
    headings = ["", "bill", "kWh", "K h too cold", "K h too warm", "alarms"]
    table("A house on a tariff, for 13 days", headings, rows)
    room_axes.legend(fontsize="small")
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/house.png")


if __name__ == "__main__":
    main()
