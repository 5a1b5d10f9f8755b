"""From real data to a plot: where coins were struck, and when their issuers came to power.

Usage: python mints.py DATA PLOT.png

DATA is the RDF dump of Nomisma.org (CC BY), in any format. It needs pandas and matplotlib.
"""

import sys

from matplotlib.figure import Figure

import adhash

# A few coordinates are not valid decimals, and would make their columns text.
MINTS = """
PREFIX nmo: <http://nomisma.org/ontology#>
PREFIX geo: <http://www.w3.org/2003/01/geo/wgs84_pos#>
SELECT ?mint ?latitude ?longitude {
    ?mint a nmo:Mint ; geo:location [ geo:lat ?latitude ; geo:long ?longitude ]
    FILTER (isNumeric(?latitude) && isNumeric(?longitude))
}
"""
# Most starts are years, and a few are dates. YEAR makes integers of both.
STARTS = """
PREFIX nmo: <http://nomisma.org/ontology#>
SELECT (YEAR(?start) AS ?year) { ?role nmo:hasStartDate ?start }
"""


def main(data: str, plot: str) -> None:
    with adhash.Engine() as engine:
        engine.load(data)
        mints = engine.query(MINTS).to_pandas()
        years = engine.query(STARTS).to_pandas()["year"].dropna()

    figure = Figure(figsize=(12, 4.5), layout="constrained")
    places, times = figure.subplots(1, 2)
    mints.plot.scatter("longitude", "latitude", s=4, ax=places, title="Mints", xlim=(-15, 80), ylim=(10, 65))
    years.plot.hist(bins=50, ax=times, title="Starts of reigns, offices and periods", xlabel="year")
    figure.savefig(plot)
    print(f"{len(mints):,} mints, around {mints['latitude'].median():.2f} N {mints['longitude'].median():.2f} E")
    print(f"{len(years):,} starts, from {years.min()} to {years.max()}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
