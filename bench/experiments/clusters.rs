//! An experiment: DiploCloud's clusters and molecule index (sections 3.3 and 3.4), measured against our tables.
//!
//! ```text
//! cargo test --release --lib clusters -- --ignored --nocapture
//! ```
//!
//! Both hold one worker's triples of generated LUBM data, and must give the same answers. The clusters get keys of four
//! bytes and offsets of two, which favours the paper's layout.

use std::collections::{BTreeMap, BTreeSet};
use std::hint::black_box;
use std::time::Instant;

use hashbrown::HashMap;

use crate::cli::generate::lubm;
use crate::store::{Side, Table, TableBuilder};
use crate::term::{Dictionary, Id, Kind, text};

const UNIVERSITIES: u32 = 20;
const LOOKUPS: usize = 100_000;

/// Dense 32-bit keys for all terms: first the IRIs, then the literals.
#[derive(Clone, Copy)]
struct DenseKeys {
    iris: u32,
}

impl DenseKeys {
    fn key(self, id: Id) -> u32 {
        id.low() + if id.is_literal() { self.iris } else { 0 }
    }

    fn id(self, key: u32) -> Id {
        if key < self.iris {
            Id::stored(Kind::Iri, 0, key)
        } else {
            Id::stored(Kind::Literal, 0, key - self.iris)
        }
    }
}

/// The template of the molecules of scope 1 whose roots have the same types.
#[derive(Default)]
struct ClusterTemplate {
    predicates: Vec<Id>,
    /// The type index: the offsets at which the template's clusters start.
    clusters: Vec<u32>,
}

/// All clusters, in one array of words. A cluster is its root, its template's number, the end of each predicate's keys
/// (two to a word), and then the keys.
struct Clusters {
    keys: DenseKeys,
    templates: Vec<ClusterTemplate>,
    words: Vec<u32>,
    /// Per IRI: the offset of the cluster that it is the root of, or zero if there is none.
    of_root: Vec<u32>,
    /// The molecule index. Per key: the offset in `holders` of the list of clusters that contain the key.
    starts: Vec<u32>,
    holders: Vec<u32>,
}

impl Clusters {
    /// Builds the clusters of `triples`, which must be sorted.
    fn new(triples: &[[Id; 3]], rdf_type: Id, keys: DenseKeys, terms: usize) -> Self {
        let molecules = || triples.chunk_by(|a, b| a[0] == b[0]);
        let type_of = |molecule: &[[Id; 3]]| -> Vec<Id> {
            molecule.iter().filter(|triple| triple[1] == rdf_type).map(|triple| triple[2]).collect()
        };
        let mut shapes: BTreeMap<Vec<Id>, BTreeSet<Id>> = BTreeMap::new();
        for molecule in molecules() {
            shapes.entry(type_of(molecule)).or_default().extend(molecule.iter().map(|triple| triple[1]));
        }
        let numbers: HashMap<&Vec<Id>, usize> = shapes.keys().zip(0..).collect();
        let template = |shape: &BTreeSet<Id>| ClusterTemplate {
            predicates: shape.iter().copied().collect(),
            ..ClusterTemplate::default()
        };
        let mut templates: Vec<ClusterTemplate> = shapes.values().map(template).collect();
        let (mut words, mut of_root, mut held) = (vec![0], vec![0; keys.iris as usize], Vec::new());
        for molecule in molecules() {
            let (start, root, number) =
                (words.len() as u32, molecule[0][0].low(), numbers[&type_of(molecule)]);
            of_root[root as usize] = start;
            templates[number].clusters.push(start);
            words.extend([root, number as u32]);
            let end = |predicate: &Id| molecule.partition_point(|triple| triple[1] <= *predicate) as u32;
            let ends = templates[number].predicates.chunks(2);
            words.extend(ends.map(|two| end(&two[0]) | two.get(1).map_or(0, end) << 16));
            words.extend(molecule.iter().map(|triple| keys.key(triple[2])));
            held.extend(molecule.iter().map(|triple| (keys.key(triple[2]), start)));
        }
        held.sort_unstable();
        held.dedup();
        let starts = (0..=terms as u32).map(|key| held.partition_point(|pair| pair.0 < key) as u32).collect();
        Self {
            keys,
            templates,
            words,
            of_root,
            starts,
            holders: held.into_iter().map(|pair| pair.1).collect(),
        }
    }

    fn bytes(&self) -> usize {
        let type_index: usize = self.templates.iter().map(|template| template.clusters.len()).sum();
        4 * (self.words.len() + self.of_root.len() + self.starts.len() + self.holders.len() + type_index)
    }

    fn root(&self, cluster: u32) -> Id {
        self.keys.id(self.words[cluster as usize])
    }

    fn template(&self, cluster: u32) -> &ClusterTemplate {
        &self.templates[self.words[cluster as usize + 1] as usize]
    }

    /// The objects in `cluster` of the predicate at position `slot` of `template`.
    #[inline]
    fn objects(&self, cluster: u32, template: &ClusterTemplate, slot: usize) -> impl Iterator<Item = Id> {
        let words = &self.words[cluster as usize + 2..];
        let end = |slot: usize| (words[slot / 2] >> (16 * (slot % 2))) as u16 as usize;
        let keys = &words[template.predicates.len().div_ceil(2)..];
        keys[slot.checked_sub(1).map_or(0, end)..end(slot)].iter().map(|&key| self.keys.id(key))
    }
}

impl ClusterTemplate {
    fn slot(&self, predicate: Id) -> Option<usize> {
        self.predicates.iter().position(|&other| other == predicate)
    }
}

/// A checksum of an answer: the number of rows, and a sum of their ids.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Digest(u64, u64);

impl Digest {
    #[inline]
    fn add(&mut self, row: [Id; 3]) {
        *self = Self(
            self.0 + 1,
            self.1.wrapping_add(row[0].0 ^ row[1].0.rotate_left(20) ^ row[2].0.rotate_left(40)),
        );
    }
}

/// Times a query on tables and on clusters, checks that the answers agree, and prints the best of five runs of each.
fn compare(what: &str, forms: [&dyn Fn(&mut Digest); 2]) {
    let [tables, clusters] = forms.map(|form| {
        let run = |_| {
            let (start, mut digest) = (Instant::now(), Digest::default());
            form(black_box(&mut digest));
            (start.elapsed(), digest)
        };
        (0..5).map(run).min_by_key(|run| run.0).unwrap()
    });
    assert!(tables.1 == clusters.1 && tables.1.0 > 0, "{what}: {tables:?} and {clusters:?}");
    let [ours, theirs] = [tables.0, clusters.0].map(|time| time.as_secs_f64() * 1e3);
    println!("| {what}, {} rows, ms | {ours:.2} | {theirs:.2} |", tables.1.0);
}

#[test]
#[ignore = "a measurement, which means something only in a release build"]
fn clusters_give_the_answers_of_tables() {
    let (mut file, mut dictionary) = (Vec::new(), Dictionary::new(0));
    lubm::write(UNIVERSITIES, 0, &mut file).unwrap();
    let mut id = |text: &str| dictionary.intern(text.as_bytes()).unwrap();
    let parse = |line: &str| {
        let mut terms = line.strip_suffix(" .").unwrap().splitn(3, ' ');
        [(); 3].map(|()| id(terms.next().unwrap()))
    };
    let mut triples: Vec<[Id; 3]> = std::str::from_utf8(&file).unwrap().lines().map(parse).collect();
    triples.sort_unstable();
    triples.dedup();
    let rdf_type = id(text::RDF_TYPE);
    let [advisor, takes, member_of, graduate] = ["advisor", "takesCourse", "memberOf", "GraduateStudent"]
        .map(|name| id(&format!("<http://swat.cse.lehigh.edu/onto/univ-bench.owl#{name}>")));

    let mut builders: BTreeMap<Id, TableBuilder> = BTreeMap::new();
    triples.iter().for_each(|&[subject, predicate, object]| {
        builders.entry(predicate).or_default().push(subject, object)
    });
    let tables: BTreeMap<Id, Table> = builders
        .into_iter()
        .map(|(predicate, builder)| (predicate, builder.finish().unwrap().unwrap()))
        .collect();
    let keys = DenseKeys { iris: dictionary.count(Kind::Iri) as u32 };
    let clusters = Clusters::new(&triples, rdf_type, keys, dictionary.len());
    let [ours, theirs] = [tables.values().map(Table::bytes).sum(), clusters.bytes()]
        .map(|bytes| bytes as f64 / triples.len() as f64);
    println!("| LUBM({UNIVERSITIES}), {} triples | Tables | Clusters |\n|---|---|---|", triples.len());
    println!("| Bytes a triple, with indexes | {ours:.2} | {theirs:.2} |");

    let (mut rng, by_subject) =
        (fastrand::Rng::with_seed(1), |predicate: Id| tables[&predicate].index(Side::Subject));
    let roots: Vec<Id> = (0..LOOKUPS).map(|_| triples[rng.usize(..triples.len())][0]).collect();
    let all_of_tables = |digest: &mut Digest| {
        for &root in &roots {
            for (&predicate, table) in &tables {
                let index = table.index(Side::Subject);
                index.values(index.run(root)).for_each(|object| digest.add([root, predicate, object]));
            }
        }
    };
    let all_of_clusters = |digest: &mut Digest| {
        for &root in &roots {
            let cluster = clusters.of_root[root.low() as usize];
            let template = clusters.template(cluster);
            for (slot, &predicate) in template.predicates.iter().enumerate() {
                clusters
                    .objects(cluster, template, slot)
                    .for_each(|object| digest.add([root, predicate, object]));
            }
        }
    };
    compare(&format!("{LOOKUPS} whole molecules"), [&all_of_tables, &all_of_clusters]);

    let star_of_tables = |digest: &mut Digest| {
        let courses = by_subject(takes);
        by_subject(advisor).for_each(|student, professor| {
            courses.values(courses.run(student)).for_each(|course| digest.add([student, professor, course]));
        });
    };
    let star_of_clusters = |digest: &mut Digest| {
        for template in &clusters.templates {
            let Some((first, second)) = template.slot(advisor).zip(template.slot(takes)) else { continue };
            for &cluster in &template.clusters {
                for professor in clusters.objects(cluster, template, first) {
                    let courses = clusters.objects(cluster, template, second);
                    courses.for_each(|course| digest.add([clusters.root(cluster), professor, course]));
                }
            }
        }
    };
    compare("A star of two predicates", [&star_of_tables, &star_of_clusters]);

    let scan_of_tables = |digest: &mut Digest| {
        by_subject(member_of).for_each(|member, group| digest.add([member, member_of, group]))
    };
    let scan_of_clusters = |digest: &mut Digest| {
        for template in &clusters.templates {
            let Some(slot) = template.slot(member_of) else { continue };
            for &cluster in &template.clusters {
                let groups = clusters.objects(cluster, template, slot);
                groups.for_each(|group| digest.add([clusters.root(cluster), member_of, group]));
            }
        }
    };
    compare("A scan of one predicate", [&scan_of_tables, &scan_of_clusters]);

    // The query of DiploCloud's section 6.3.1, for every course.
    let mut courses = Vec::from_iter(BTreeSet::from_iter(tables[&takes].pairs().map(|pair| pair.1)));
    rng.shuffle(&mut courses);
    let takers_of_tables = |digest: &mut Digest| {
        let (index, is_graduate) =
            (tables[&takes].index(Side::Object), tables[&rdf_type].subjects_of(graduate).unwrap());
        for &course in &courses {
            let students = index.values(index.run(course)).filter(|&student| is_graduate(student));
            students.for_each(|student| digest.add([student, takes, course]));
        }
    };
    let takers_of_clusters = |digest: &mut Digest| {
        let slot_if_graduate = |template: &ClusterTemplate| {
            let mut classes = clusters.objects(template.clusters[0], template, template.slot(rdf_type)?);
            template.slot(takes).filter(|_| classes.any(|class| class == graduate))
        };
        let slots: Vec<Option<usize>> = clusters.templates.iter().map(slot_if_graduate).collect();
        for &course in &courses {
            let [start, end] = [0, 1].map(|next| clusters.starts[keys.key(course) as usize + next] as usize);
            for &cluster in &clusters.holders[start..end] {
                if let Some(slot) = slots[clusters.words[cluster as usize + 1] as usize]
                    && clusters
                        .objects(cluster, clusters.template(cluster), slot)
                        .any(|object| object == course)
                {
                    digest.add([clusters.root(cluster), takes, course]);
                }
            }
        }
    };
    compare("The graduate students of each course", [&takers_of_tables, &takers_of_clusters]);
}
