"""Writes a made-up bibliography in DBLP's vocabulary and proportions, as N-Triples.

A publication comes to about 46 triples. Unlike LUBM and WatDiv, the data has blank nodes, long and accented text,
skewed authors, years, dates, decimals and doubles. The same size and seed give the same file.
"""

import argparse
import itertools
import random
import sys
from collections.abc import Iterator

DBLP = "https://dblp.org/rdf/schema#"
EXTRA = "http://example.org/biblio#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
XSD = "http://www.w3.org/2001/XMLSchema#"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
LABEL = f"<{RDFS}label>"
SYLLABLES = "com put ing al go rith net work da ta ba se quer y graph learn ro bust par lel sys tem ver if mo del"
ACCENTED = "é ü ø ş ła"
SUPERCLASSES = {
    "Article": "Publication",
    "Inproceedings": "Publication",
    "Informal": "Publication",
    "Book": "Publication",
    "Publication": "Entity",
    "Person": "Creator",
    "Creator": "Entity",
    "AuthorSignature": "Signature",
    "Stream": "Entity",
}

Triples = Iterator[tuple[str, str, str]]


def dblp(name: str) -> str:
    return f"<{DBLP}{name}>"


def typed(value: object, datatype: str) -> str:
    return f'"{value}"^^<{XSD}{datatype}>'


def zipf_weights(count: int, offset: int) -> list[float]:
    """Cumulative weights of a Zipf distribution. A larger `offset` flattens its head."""
    return list(itertools.accumulate(1 / (rank + offset) for rank in range(count)))


class Bibliography:
    def __init__(self, publications: int, seed: int) -> None:
        self.publications = publications
        self.random = random.Random(seed)
        self.syllables = SYLLABLES.split() + ACCENTED.split()
        self.words = [self.word() for _ in range(30_000)]
        self.given_names = [self.word().title() for _ in range(3_000)]
        self.family_names = [self.word().title() for _ in range(40_000)]
        # A stream is DBLP's term for a conference series or a journal.
        names = ["damp", *(f"s{number}" for number in range(1, max(50, publications // 100)))]
        self.streams = [f"<https://dblp.org/streams/conf/{name}>" for name in names]
        # Each person's IRI and name, filled by `person_triples`.
        self.people: list[tuple[str, str]] = []
        self.word_weights = zipf_weights(len(self.words), 3)
        self.stream_weights = zipf_weights(len(self.streams), 20)
        self.person_weights = zipf_weights(max(50, publications // 2), 60)

    def word(self) -> str:
        return "".join(self.random.choices(self.syllables, k=self.random.randint(2, 4)))

    def triples(self) -> Triples:
        for child, parent in SUPERCLASSES.items():
            yield dblp(child), f"<{RDFS}subClassOf>", dblp(parent)
            yield dblp(child), f"<{RDFS}comment>", f'"A kind of {parent}."@en'
        yield from self.stream_triples()
        yield from self.person_triples()
        for number in range(self.publications):
            yield from self.publication_triples(number)

    def stream_triples(self) -> Triples:
        for number, stream in enumerate(self.streams):
            yield stream, TYPE, dblp("Stream")
            yield stream, LABEL, f'"Conference on {self.word().title()} {self.word().title()}"'
            if number % 7 == 0:
                yield stream, dblp("formerStreamTitle"), f'"{self.word().title()} Workshop"'
            if number % 3 == 0:
                # Streams are related only within blocks of 60, which keeps transitive closures small.
                other = self.streams[min(len(self.streams) - 1, number - number % 60 + 3 * self.random.randrange(20))]
                yield stream, dblp("relatedStream"), other
                yield other, dblp("relatedStream"), stream
                if number % 2 == 0:
                    yield stream, dblp("subStream"), other

    def person_triples(self) -> Triples:
        for number in range(len(self.person_weights)):
            person = f"<https://dblp.org/pid/{number % 397}/{number}>"
            name = f"{self.random.choice(self.given_names)} {self.random.choice(self.family_names)}"
            self.people.append((person, name))
            yield person, TYPE, dblp("Person")
            yield person, TYPE, dblp("Creator")
            yield person, LABEL, f'"{name}"'

    def publication_triples(self, number: int) -> Triples:
        rng = self.random
        kind = rng.choices(["Article", "Inproceedings", "Informal", "Book"], [42, 48, 8, 2])[0]
        stream = rng.choices(range(len(self.streams)), cum_weights=self.stream_weights)[0]
        paper = f"<https://dblp.org/rec/conf/s{stream}/{rng.choice(self.family_names)}{number}>"
        year = 2025 - min(60, int(rng.expovariate(1 / 11)))
        drawn = rng.choices(self.people, cum_weights=self.person_weights, k=1 + int(rng.expovariate(1 / 2.8)))
        authors = list(dict.fromkeys(drawn))
        title = " ".join(rng.choices(self.words, cum_weights=self.word_weights, k=rng.randint(4, 11))).capitalize()
        yield paper, TYPE, dblp("Publication")
        yield paper, TYPE, dblp(kind)
        yield paper, dblp("title"), f'"{title}."'
        yield paper, LABEL, f'"{authors[0][1]}: {title}. ({year})"'
        yield paper, dblp("bibtexType"), f"<http://purl.org/net/nknouf/ns/bibtex#{kind}>"
        yield paper, dblp("yearOfPublication"), typed(year, "gYear")
        yield paper, dblp("numberOfCreators"), typed(len(authors), "integer")
        yield paper, dblp("publishedInStream"), self.streams[stream]
        if kind == "Inproceedings":
            yield paper, dblp("publishedAsPartOf"), f"<https://dblp.org/rec/conf/s{stream}/{year}>"
        if kind != "Inproceedings" or number % 1000 == 0:
            yield paper, dblp("publishedInJournalVolume"), f'"{year - 1960}"'
        date = f"{year}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
        time = f"{rng.randrange(24):02}:{rng.randrange(60):02}:{rng.randrange(60):02}"
        yield paper, f"<{EXTRA}modified>", typed(f"{date}T{time}Z", "dateTime")
        yield paper, f"<{EXTRA}price>", typed(f"{rng.randint(100, 99_999) / 100:.2f}", "decimal")
        yield paper, f"<{EXTRA}score>", typed(f"{rng.random():.6f}", "double")
        doi = f"<https://example.org/doi/{number}>"
        for cited in {rng.randrange(number) // rng.choice((1, 1, 8)) for _ in range(number and rng.randrange(4))}:
            yield doi, f"<{EXTRA}cites>", f"<https://example.org/doi/{cited}>"
        yield paper, dblp("doi"), doi
        for place, (person, name) in enumerate(authors, 1):
            signature = f"_:Sig_{number}_{place}"
            yield paper, dblp("hasSignature"), signature
            yield paper, dblp("createdBy"), person
            yield paper, dblp("authoredBy"), person
            yield signature, TYPE, dblp("Signature")
            yield signature, TYPE, dblp("AuthorSignature")
            yield signature, dblp("signatureDblpName"), f'"{name}"'
            yield signature, dblp("signatureCreator"), person
            yield signature, dblp("signatureOrdinal"), typed(place, "integer")
            yield signature, dblp("signaturePublication"), paper


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("publications", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-o", "--output", metavar="FILE", help="[default: standard output]")
    arguments = parser.parse_args()
    triples = Bibliography(arguments.publications, arguments.seed).triples()
    with open(arguments.output or sys.stdout.fileno(), "w", encoding="utf-8", newline="\n") as out:
        out.writelines(f"{subject} {predicate} {value} .\n" for subject, predicate, value in triples)


if __name__ == "__main__":
    main()
