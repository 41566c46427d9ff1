"""One home's readings, laid out as utilities, loggers and dashboards export them.

Each layout is a header and a template of the rows of one interval. It must be read to the watt,
and be refused without each of the options that it is listed with.
"""

import string
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fhmmsep import InputError
from fhmmsep.power.files import read_meter

STEP = pd.Timedelta("15min")
TIMES = pd.date_range("2024-02-12", periods=3 * 96, freq=STEP)
WATTS = 8 * np.random.default_rng(0).choice([20, 21, 35, 36, 150, 301], len(TIMES))
OPTIONS = {"columns": "--column", "unit": "--unit"}


@cache
def fields():
    """For each interval: its times, its reading in each unit, and things to put beside it."""
    kwh = WATTS / 4000
    by_day = (TIMES.hour >= 7) & (TIMES.hour < 22)
    sun = np.random.default_rng(1).integers(0, 300, len(TIMES)) * by_day / 1000
    table = pd.DataFrame({"t": TIMES, "end": TIMES + STEP, "row": np.arange(len(TIMES))})
    table = table.assign(unix=(TIMES - pd.Timestamp(0)) // pd.Timedelta("1s"))
    table = table.assign(slot=table.row % 96 + 1, tariff=np.where(by_day, "Day", "Night"))
    table = table.assign(serial=table.unix / 86400 + 25569, volts=228.5 + table.row % 5)
    table = table.assign(w=WATTS, kw=WATTS / 1000, wh=WATTS // 4, kwh=kwh, sun=sun, net=kwh - sun)
    table = table.assign(day=kwh * by_day, night=kwh * ~by_day, cost=(kwh * 0.31).round(2))
    table = table.assign(half=WATTS // 2, quarter=WATTS // 4, sun_w=(4000 * sun).round())
    table["heading"] = TIMES.strftime("%d/%m/%Y;;\n").where(table.slot == 1, "")
    for name, start in {"kwh": 8350, "wh": 8350_000, "day": 4650, "night": 3700, "sun": 90}.items():
        table[f"sum_{name}"] = start + table[name].cumsum() - table[name]
    decimals = dict.fromkeys(table.columns.drop(["t", "end", "serial"]), 3)
    return table.round(decimals).to_dict("records")


class Template(string.Formatter):
    """``!c`` writes a decimal comma."""

    def convert_field(self, value, conversion):
        return str(value).replace(".", ",") if conversion else value


def layout(name, header, row, footer="", **options):
    return pytest.param(header, row, footer, options, id=name)


ISO, UK, US, DE = "{t:%F %T}", "{t:%d/%m/%Y %H:%M}", "{t:%m/%d/%Y %H:%M}", "{t:%d.%m.%Y %H:%M}"
LAYOUTS = [
    layout("value before the times", "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End", "{kwh}, {cost}, {t:%FT%T}+00:00, {end:%FT%T}+00:00"),
    layout("unit in a column of types", "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time", "10307857139,000000000032272765,{kw},Active Import Interval (kW),{end:%d-%m-%Y %H:%M}\n10307857139,000000000032272765,{sun},Active Export Interval (kW),{end:%d-%m-%Y %H:%M}"),
    layout("unit in a table above", "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Grandeur metier;Unite;Pas en minutes\n23128212345678;Courbe de charge;12/02/2024;15/02/2024;Energie active;Consommation;W;\nHorodate;Valeur", "{t:%FT%T}+01:00;{w}"),
    layout("french start and end", "Début;Fin;Valeur (en Kw)", "{t:%d/%m/%Y %T};{end:%d/%m/%Y %T};{kw!c}"),
    layout("french step column", "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Etape métier;Unité;Horodate;Valeur;Nature;Pas;Indice de vraisemblance;Etat complémentaire", "23128212345678;2024-02-12 00:00:00;2024-02-15 00:00:00;PA;CONS;BEST;W;" + ISO + ";{w};R;PT15M;0;0"),
    layout("unit in a title line", '"Name : A B",,,,\n"Reading Start: 12/31/1969",,,,\n"Total Usage: 5.495",,,,\n"UOM: kWh",,,,\n,,,,\n"Meter Number","Date","Start Time","Duration","Consumed"', '"0000000","{t:%m/%d/%Y}",{t:%I:%M:%S %p},"15","{kwh}"'),
    layout("consumption, generation and net", "Name,A B\nMeter Number,05812345\nReading Start,2/12/2024 00:00\nReading End,2/14/2024 23:45\nTotal Usage,51.2\nUOM,kWh\nMeter Number,Date,Start Time,Duration,Consumption,Generation,Net", '"05812345","{t:%m/%d/%Y}","{t:%I:%M %p}","15","{kwh}","{sun}","{net}"'),
    layout("type, units and cost", "Name,A B\nService,Service 1\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES", "Electric usage,{t:%F},{t:%H:%M},{end:%H:%M},{kwh},kWh,${cost},"),
    layout("import beside export", "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES", "Electric usage,{t:%F},{t:%H:%M},{end:%H:%M},{kwh},{sun},${cost}"),
    layout("a span in one cell", "Data for period starting: 2024-02-12 00:00:00  for 72 hours\nEnergy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality", '"' + ISO + ' to {end:%F %T}","{kwh}",""'),
    layout("surplus rows", "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION", "'10443720001234567,{t:%m/%d/%Y},{t:%m/%d/%Y} 07:41:12, {t:%H:%M}, {end:%H:%M},{kwh},A,Consumption\n'10443720001234567,{t:%m/%d/%Y},{t:%m/%d/%Y} 07:41:12, {t:%H:%M}, {end:%H:%M},{sun},A,Surplus Generation"),
    layout("account number first", "Account Number,Meter Number,Interval Start Date/Time,Net Consumption (kWh),Demand (kW),Power Factor (%),Estimated Usage,City", "'000012345678,1234567,{t:%F %H:%M},{kwh},N/A,N/A,,VANCOUVER"),
    layout("power beside energy", "Time,Energy (kWh),Demand (kW)", ISO + ",{kwh},{kw}"),
    layout("german from and to", "Datum;Zeit von;Zeit bis;AT0010000000000000001000001234567 - Verbrauch [kWh];;", "{t:%d.%m.%Y};{t:%T};{end:%T};{kwh!c};;"),
    layout("german substitute value", "Datum von;Datum bis;Verbrauch in kWh;Ersatzwert", DE + ";{end:%d.%m.%Y %H:%M};{kwh!c};"),
    layout("german energy and power", '"Datum";"kWh";"kW";"Status";', '"' + DE + '";{kwh!c};{kw!c};"VALID";'),
    layout("obis columns", "Zeitstempel;1-0:1.8.0 (kWh);1-0:2.8.0 (kWh)", DE + ";{sum_kwh!c};{sum_sun!c}"),
    layout("obis rows", "Zeitpunkt;OBIS;Wert;Einheit", DE + ";1-1:1.29.0;{kwh!c};kWh\n" + DE + ";1-1:2.29.0;{sun!c};kWh"),
    layout("obis tariffs", "time,1.8.1 [kWh],1.8.2 [kWh],2.8.1 [kWh],2.8.2 [kWh]", ISO + ",{sum_night},{sum_day},{sum_sun},0"),
    layout("numbered tariffs with notes", "Hour Start,Electricity 1 (Low Tariff),Electricity 2 (Normal Tariff),Electricity 1 Returned (Low Tariff),Electricity 2 Returned (Normal Tariff),Gas", "{t:%FT%T}+01:00,{night},{day},0,{sun},{cost}", unit="kWh"),
    layout("dutch tariffs", "datum_tijd;levering_normaal;levering_laag;teruglevering_normaal;teruglevering_laag;buitentemperatuur", '"{t:%d-%m-%Y %T} +0100";"{day!c}";"{night!c}";"{sun!c}";"";"7,5"', unit="kWh"),
    layout("dutch register rows", "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Meter;Metertype;Register;Volume;Eenheid;Validatiestatus", '{t:%d-%m-%Y};{t:%T};{end:%d-%m-%Y};{end:%T};="541448820012345678";1SAG11;Digitale meter;Afname {tariff};{kwh!c};kWh;Uitgelezen\n{t:%d-%m-%Y};{t:%T};{end:%d-%m-%Y};{end:%T};="541448820012345678";1SAG11;Digitale meter;Injectie {tariff};{sun!c};kWh;Uitgelezen'),
    layout("counters with phase maxima", "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W,L2 max W,L3 max W", "{t:%F %H:%M},{sum_night},{sum_day},0.000,{sum_sun},{w},{half},{quarter}"),
    layout("counter with phase powers", "time,Import kWh,Export kWh,L1 W,L2 W,L3 W", "{t:%F %H:%M},{sum_kwh},{sum_sun},{half},{quarter},{quarter}"),
    layout("spanish supply point", "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", "ES0021000012345678AB;{t:%d/%m/%Y};{t:%H:%M};{kwh!c};R"),
    layout("spanish three energies", "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO", "ES0021000012345678AB;{t:%d/%m/%Y};{slot};{kwh!c};{sun!c};0;R", columns=["AE_kWh"]),
    layout("spanish summer flag", "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;", "ES0021000012345678AB;{t:%Y/%m/%d %H:%M};0;{tariff};{wh};0;"),
    layout("portuguese mean power", 'Dados Globais\nCPE;PT0002000012345678AB\nIntervalo;15 min\n\nContador;Data;Hora;Consumo registado, Ativa (kW);Estado;Injeção registada, Ativa (kW);Estado', "000012345678;{t:%Y/%m/%d};{t:%H:%M};{kw!c};Real;{sun!c};Real"),
    layout("norwegian", "Fra;Til;KWH 15 Forbruk;Kvalitet", DE + ";{end:%d.%m.%Y %H:%M};{kwh!c};Avlest"),
    layout("danish", "Målepunkts id;Fra dato;Til dato;Mængde;Måleenhed;Kvalitet;Type", "571313100012345678;{t:%d-%m-%Y %T};{end:%d-%m-%Y %T};{kwh!c};KWH;Målt;Tidsserie"),
    layout("finnish", "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu", "643000000012345678;8716867000030;PT15M;kWh;BN01;{t:%FT%T}Z;{kwh!c};OK"),
    layout("polish", "Data; Wartość kWh;Rodzaj;", "{t:%F %H:%M};{kwh!c};pobór;\n{t:%F %H:%M};{sun!c};oddanie;"),
    layout("czech", '"Datum";"Profil +A [kW]";"Status";"Datum";"Profil -A [kW]";"Status";', '"{t:%d.%m.%Y %T}";{kw};"OK";"{t:%d.%m.%Y %T}";{sun};"OK";'),
    layout("unit spelt as words", "Time,Usage K Wh", ISO + ",{kwh}"),
    layout("directions of flow", "Date,Flow,kWh", ISO + ",Reverse,{sun}\n" + ISO + ",Forward,{kwh}"),
    layout("a name for either quantity", "Time,Power consumption", ISO + ",{wh}", unit="Wh"),
    layout("japanese", "日時,使用量(kWh)", "{t:%Y年%m月%d日 %H:%M},{kwh}"),
    layout("per half hour", "LCLid,stdorToU,DateTime,KWH/hh (per half hour) ", "MAC000002,Std," + ISO + ".0000000, {kwh} "),
    layout("register codes", "AccountNumber,NMI,DeviceNumber,DeviceType,RegisterCode,RateTypeDescription,StartDate,EndDate,ProfileReadValue,RegisterReadValue,QualityFlag", "7012345678,61021234567,700123456,COMMS4D,12345#E1,Generalusage,{t:%d/%m/%Y %I:%M:%S %p},{end:%d/%m/%Y %I:%M:%S %p},{kwh},0,A\n7012345678,61021234567,700123456,COMMS4D,12345#B1,Solar,{t:%d/%m/%Y %I:%M:%S %p},{end:%d/%m/%Y %I:%M:%S %p},{sun},0,A", unit="kWh"),
    layout("solar inverter", "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh)", ISO + " -0500,{sun_w},{wh},{sun_w},{row}"),
    layout("battery system", "Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW),Energy Remaining (%)", "{t:%FT%T}-08:00,{kw},{sun},{cost},{net},50"),
    layout("units in a second row", "Datum und Uhrzeit,PV Produktion,Verbrauch,Energie ins Netz eingespeist\n[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh]", DE + ",{sun_w},{wh},{sun_w}"),
    layout("separator line", "sep=;\nVersion CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon|Decimalpoint comma|Precision 3\n\n;SN: 2130012345;SN: 2130012345\n;Meter;Meter\n;Total yield;Power\n;Counter;Analog\ndd.MM.yyyy HH:mm:ss;kWh;kW", "{t:%d.%m.%Y %T};{sum_kwh!c};{kw!c}"),
    layout("dashboard with units in cells", '"Time","power.mean"', ISO + ",{kw} kW"),
    layout("dashboard in milliseconds", '"Time","Power (W)"', "{unix}000,{w}"),
    layout("time series database", "#group,false,false,true,true,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n#default,_result,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement", ",,0,2024-02-12T00:00:00Z,2024-02-15T00:00:00Z,{t:%FT%T}Z,{w},value,W"),
    layout("nanoseconds", "name,tags,time,power", "house,,{unix}000000000,{w}"),
    layout("several sensors", "entity_id,state,last_changed", "sensor.house_power,{w},{t:%FT%T}.000Z\nsensor.grid_voltage,{volts},{t:%FT%T}.120Z\nsensor.outside_temperature,{cost},{t:%FT%T}.500Z"),
    layout("two sensors of power", "entity_id,state,last_changed", "sensor.flat_power,{w},{t:%FT%T}.000Z\nsensor.garage_power,{half},{t:%FT%T}.120Z", columns=["sensor.flat_power"]),
    layout("statistics", "statistic_id\tunit\tstart\tstate\tsum", "sensor.grid_import\tkWh\t" + DE + "\t{sum_kwh}\t{sum_kwh}"),
    layout("three phases and their details", "timestamp,a_total_act_energy,a_fund_act_energy,a_total_act_ret_energy,a_max_act_power,a_avg_voltage,b_total_act_energy,b_fund_act_energy,b_total_act_ret_energy,b_max_act_power,b_avg_voltage", "{unix},{wh},{wh},0,{w},{volts},0,0,0,0,{volts}", columns=["a_total_act_energy", "b_total_act_energy"], unit="Wh"),
    layout("three phases", "Time,Power L1 (W),Power L2 (W),Power L3 (W),Voltage L1 (V),Current L1 (A)", ISO + ",{half},{quarter},{quarter},{volts},{cost}"),
    layout("phases and their total", "Time,P1 [W],P2 [W],P3 [W],P total [W]", ISO + ",{half},{quarter},{quarter},{w}"),
    layout("registers of a clamp meter", '"Date & Time","Usage [kW]","Generation [kW]","Dryer [kW]"', "{unix},{kw},{sun},{cost}", columns=["Usage [kW]"]),
    layout("devices in rows", "# Please note this data is not revenue grade.\nDateTime,Device ID,Name,Device Type,Device Make,Avg Wattage,kWh", ISO + ",mains,Total Usage,,,{w},{kwh}\n" + ISO + ",solar,Solar Production,,,-{sun_w},-{sun}\n" + ISO + ",a1b2,Fridge,Fridge,,{quarter},{cost}"),
    layout("aggregate and appliances", "Time,Unix,Aggregate,Appliance1,Appliance2,Issues", ISO + ",{unix},{w},{quarter},0,0", unit="W"),
    layout("bare unix times", "", "{unix} {w}", unit="W"),
    layout("bare date and time", "", "{t:%F} {t:%T} {w}", unit="W"),
    layout("electrical quantities", "unix_ts,V,I,f,DPF,APF,P,Pt,Q,Qt,S,St", "{unix},{volts},{cost},60.0,0.97,0.9,{w},{sum_wh},{quarter},{row},{half},{row}", columns=["P"], unit="W"),
    layout("index written by pandas", ",timestamp,power_w", "{row}," + ISO + ",{w}"),
    layout("unnamed time", ",mains_kW", ISO + "+01:00,{kw}"),
    layout("numbered intervals", "Date,Period,kWh", "{t:%d-%b-%y},{slot},{kwh}"),
    layout("clock without a colon", "Date,Time,Power (W)", "{t:%Y%m%d},{t:%H%M},{w}"),
    layout("compact stamps", "timestamp;power_kw", "{t:%Y%m%d%H%M};{kw}"),
    layout("a span of the clock", "Datum;Uhrzeit;Verbrauch (kWh)", "{t:%d.%m.%y};{t:%H:%M} - {end:%H:%M};{kwh!c}"),
    layout("spelt dates", "Date,Usage (kWh)", '"{t:%A, %B %d, %Y %I:%M %p}",{kwh}'),
    layout("dates of a browser", "Date,Watts", "{t:%a %b %d %Y %T} GMT+0100 (Central European Standard Time),{w}"),
    layout("dates of C", "Date,Watts", "{t:%a %b %d %T %Y},{w}"),
    layout("time before the date", "When,Watts", "{t:%H:%M %d/%m/%Y},{w}"),
    layout("days of a spreadsheet", "Date\tkW", "{serial:.8f}\t{kw}"),
    layout("a total at the foot", "Date,Energy (kWh)", US + ",{kwh}", footer="Total,51.2\n\nExported on 02/20/2024"),
    layout("grouped digits", "Time,Meter reading (Wh)", UK + ',"{sum_wh:,}"'),
    layout("reading beside usage", "Time,Meter reading (kWh),Usage (kWh),Temperature (°C)", UK + ",{sum_kwh},{kwh},7", columns=["Usage (kWh)"]),
    layout("aligned with spaces", "# date       time        power [W]", "  {t:%F}   {t:%T}   {w:8}"),
    layout("bars", "| time | power (W) |\n|---|---|", "| " + ISO + " | {w} |"),
    layout("consumption with a minus sign", "Time,Consumption (kWh),Production (kWh)", ISO + ",-{kwh},{sun}"),
    layout("the date above its rows", "Récupération de mes puissances atteintes en W\n\nDate et heure de relève;Puissance atteinte (W);Nature de la donnée", "{heading}{t:%T};{w};Réelle"),
]  # fmt: skip


def write(path, header, row, footer):
    lines = [Template().format(row, **values) for values in fields()]
    path.write_text("\n".join(filter(None, [header, *lines, footer])) + "\n", encoding="utf-8")
    return path


@pytest.mark.parametrize(("header", "row", "footer", "options"), LAYOUTS)
def test_a_layout_is_read_to_the_watt_or_says_what_it_needs(tmp_path, header, row, footer, options):
    path = write(tmp_path / "export.csv", header, row, footer)
    given = {}
    for key, value in options.items():
        with pytest.raises(InputError, match=OPTIONS[key]):
            read_meter(path, **given)
        given[key] = value
    watts = read_meter(path, **given).watts
    assert len(watts) >= len(TIMES) - 1  # a counter does not know its last interval
    assert_allclose(watts, WATTS[: len(watts)], atol=1e-3)
    assert (watts.index.tz_localize(None) == TIMES[: len(watts)]).all()
