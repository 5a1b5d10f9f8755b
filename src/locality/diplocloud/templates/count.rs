//! Counting the templates, exactly, with no worker seeing more than its share.
//!
//! First the workers name their commonest types, and the coordinator numbers those that it keeps. Then each worker
//! asks the owners of its objects for their types. An owner so learns under which templates its vertices are objects,
//! and counts those, while the asker counts triples and subjects. If that gives too many templates, they are counted
//! once more, with wildcards.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::types::{Meaning, visit_keys};
use super::wildcards::{ANY, Key, generalise, split_off_rare, sum};
use super::{Template, Templates, Type, TypeEntry, Types};
use crate::cluster::wire::{self, Ids};
use crate::cluster::{Call, Meter, Node, Registry, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::{Partition, distributed_dictionary};
use crate::store::{Run, Side, Table};
use crate::sys::MemoryGuard;
use crate::term::Id;
use crate::write::staging::return_free_memory;

const MOST_TYPES: usize = 1024;
/// A type of more classes is left to the wildcard.
const MOST_CLASSES: usize = 64;
const MOST_TEMPLATES: usize = 4096;
const OBJECTS_AT_A_TIME: usize = 32_768;
/// The memory that a survey takes for a while, for each triple.
const SURVEY_BYTES: usize = 12;

/// Counts the default graph of `snapshot`, as queries see it.
pub(super) async fn survey(node: &Node, snapshot: SnapshotId, meter: &Meter) -> Result<Templates> {
    let survey = node.next_number();
    let mut lease = node.call_all(&FindTypes { survey, snapshot }, meter);
    let mut meanings = Vec::from_iter(sum(Call::replies(&mut lease).await?.into_iter().flatten()));
    split_off_rare(&mut meanings, MOST_TYPES);
    let kept_types = meanings.iter().map(|(meaning, _)| meaning.to_type());
    let types: Vec<Type> = [Type::ANY, Type::NONE].into_iter().chain(kept_types).collect();

    let mut request = CountTemplates { survey, snapshot, pass: 0, types, kept: None };
    let (instances, counts) = loop {
        request.pass = node.next_number();
        let mut counting = node.call_all(&request, meter);
        Call::replies(&mut counting).await?;
        let (mut instances, mut is_exact) = (vec![0; request.types.len()], true);
        let mut counts: HashMap<Key, Counts> = HashMap::new();
        for share in node.ask_all(&FinishTemplates(request.pass), meter).await? {
            instances.iter_mut().zip(share.instances).for_each(|(sum, more)| *sum += more);
            share.counts.into_iter().for_each(|(key, more)| counts.entry(key).or_default().add(more));
            is_exact &= share.is_exact;
        }
        if request.kept.is_some() || is_exact && counts.len() <= MOST_TEMPLATES {
            break (instances, counts);
        }
        let triples = counts.into_iter().map(|(key, counts)| (key, counts.triples)).collect();
        request.kept = Some(generalise(triples, MOST_TEMPLATES).into_iter().map(|(key, _)| key).collect());
    };

    let classes = meanings.iter().flat_map(|(meaning, _)| match meaning {
        Meaning::Classes(classes) => &classes[..],
        Meaning::Datatype(_) => &[],
    });
    let classes: Vec<Id> = classes.copied().collect();
    let (texts, positions) = distributed_dictionary::fetch_stored(node, snapshot, &classes, meter).await?;
    let mut names = positions.into_iter().map(|position| texts.get_str(position as usize).to_owned());
    let entry = |((meaning, _), &instances): ((Meaning, u64), &u64)| {
        let of = meaning.to_type();
        let entry = match meaning {
            Meaning::Classes(classes) => {
                TypeEntry { names: names.by_ref().take(classes.len()).collect(), classes, instances }
            }
            Meaning::Datatype(name) => TypeEntry { classes: Vec::new(), names: vec![name], instances: 0 },
        };
        (of, entry)
    };
    let template = |(key, Counts { triples, subjects, objects }): (Key, Counts)| {
        let [subject, object] = [key.subject, key.object].map(|number| request.types[number as usize]);
        Template { subject, predicate: key.predicate, object, triples, subjects, objects }
    };
    let mut all: Vec<Template> = counts.into_iter().map(template).collect();
    all.sort_unstable_by_key(|template| template.predicate);
    Ok(Templates { snapshot, types: meanings.into_iter().zip(&instances[2..]).map(entry).collect(), all })
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Counts {
    triples: u64,
    subjects: u64,
    objects: u64,
}

impl Counts {
    fn add(&mut self, other: Self) {
        self.triples += other.triples;
        self.subjects += other.subjects;
        self.objects += other.objects;
    }
}

/// The surveys under way on a worker.
pub(crate) struct Surveyor {
    partition: Rc<Partition>,
    types: Registry<u64, Types>,
    tallies: Registry<u64, Tally>,
}

impl Surveyor {
    pub(crate) fn new(partition: Rc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, types: Registry::default(), tallies: Registry::default() })
    }
}

/// The worker keeps the types of its vertices as long as the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindTypes {
    survey: u64,
    snapshot: SnapshotId,
}

impl Request for FindTypes {
    type Reply = Vec<(Meaning, u64)>;
}

pub(crate) async fn serve_types(
    surveyor: Rc<Surveyor>,
    request: FindTypes,
    responder: Responder<Vec<(Meaning, u64)>>,
) -> Result<Option<Vec<(Meaning, u64)>>> {
    let partition = &surveyor.partition;
    let triples = partition.snapshots.get(request.snapshot)?.triples();
    MemoryGuard::new(partition.worker + 1, partition.node.workers()).claim_on_each(SURVEY_BYTES * triples)?;
    let types = Types::find(partition, request.snapshot, responder.meter()).await?;
    let mut common = Vec::new();
    for (position, found) in types.found.iter().enumerate().skip(1) {
        // Inline literals are in no dictionary, so their number is unknown, and their types are always kept.
        let terms = if position <= 2 { u64::from(u32::MAX) } else { found.terms };
        if !matches!(&found.meaning, Meaning::Classes(classes) if classes.len() > MOST_CLASSES) {
            common.push((&found.meaning, terms));
        }
    }
    split_off_rare(&mut common, 2 * MOST_TYPES);
    let common = common.into_iter().map(|(meaning, terms)| (meaning.clone(), terms)).collect();
    responder.lease(&common, surveyor.types.register(request.survey, types)).await
}

/// One pass over the triples. What a worker counts lasts as long as the call.
#[derive(Serialize, Deserialize)]
pub(crate) struct CountTemplates {
    survey: u64,
    snapshot: SnapshotId,
    pass: u64,
    /// By their numbers.
    types: Vec<Type>,
    /// Unless all templates are.
    kept: Option<Vec<Key>>,
}

impl Request for CountTemplates {
    type Reply = ();
}

struct Tally {
    types: Rc<Types>,
    /// The number in the survey of each type that this worker has found.
    numbers: Vec<u16>,
    type_count: usize,
    kept: Option<HashSet<Key>>,
    /// With the last subject that was counted.
    counts: RefCell<HashMap<Key, (Counts, Id)>>,
    /// This worker's vertices that are objects. One comes once for each worker that has it.
    objects: RefCell<HashMap<Key, Vec<Id>>>,
}

impl Tally {
    #[inline]
    fn number(&self, vertex: Id) -> u16 {
        self.numbers[self.types.position(vertex)]
    }

    #[inline]
    fn key(&self, subject: u16, predicate: Id, object: u16) -> Key {
        let key = Key { subject, predicate, object };
        self.kept.as_ref().map_or(key, |kept| key.within(kept))
    }
}

pub(crate) async fn serve_count(
    surveyor: Rc<Surveyor>,
    request: CountTemplates,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let (partition, types) = (&surveyor.partition, surveyor.types.get(request.survey)?);
    let numbers: HashMap<Type, u16> = request.types.iter().copied().zip(0..).collect();
    let tally = Tally {
        numbers: types.found.iter().map(|found| numbers.get(&found.of).copied().unwrap_or(ANY)).collect(),
        type_count: request.types.len(),
        types,
        kept: request.kept.map(HashSet::from_iter),
        counts: RefCell::default(),
        objects: RefCell::default(),
    };
    let (tally, graph) =
        (surveyor.tallies.register(request.pass, tally), partition.snapshots.get(request.snapshot)?);
    let mut asker = Asker::new(&partition.node, request.pass, responder.meter());
    for (predicate, layers) in graph.tables() {
        if let Some(table) = layers.folded()? {
            asker.add(&tally, predicate, table).await?;
        }
        // Small tables share their messages.
        if asker.tables.iter().map(|(_, _, types)| types.len()).sum::<usize>() >= OBJECTS_AT_A_TIME
            || asker.tables.len() >= 256
        {
            asker.count(&tally).await?;
        }
    }
    asker.count(&tally).await?;
    responder.lease(&(), tally).await
}

/// Finds the types of the objects of some tables.
struct Asker<'a> {
    node: &'a Node,
    pass: u64,
    meter: &'a Meter,
    /// Each with its predicate, and the number of each object's type at the position where its run starts.
    tables: Vec<(Id, Rc<Table>, Vec<u16>)>,
    /// For each owner, and with each object the table and the position that its type goes to.
    questions: Vec<(Classify, Vec<(usize, u32)>)>,
}

impl<'a> Asker<'a> {
    fn new(node: &'a Node, pass: u64, meter: &'a Meter) -> Self {
        let empty = |_| (Classify { pass, ..Classify::default() }, Vec::new());
        Self { node, pass, meter, tables: Vec::new(), questions: (0..node.workers()).map(empty).collect() }
    }

    async fn add(&mut self, tally: &Tally, predicate: Id, table: Rc<Table>) -> Result<()> {
        self.tables.push((predicate, table.clone(), vec![ANY; table.len()]));
        let (index, at, mut rank) = (table.index(Side::Object), self.tables.len() - 1, 0);
        let mut last_object = vec![Id::UNBOUND; tally.type_count];
        loop {
            let mut work = 0;
            index.visit_from(rank, |object, run: Run| {
                let (question, places) = &mut self.questions[object.owner(self.node.workers())];
                for number in index.values(run).map(|subject| tally.number(subject)) {
                    if std::mem::replace(&mut last_object[number as usize], object) != object {
                        question.subjects.push(number.into());
                        question.predicates.0.push(predicate);
                        question.objects.0.push(object);
                        places.push((at, run.start));
                    }
                }
                (rank, work) = (rank + 1, work + run.len());
                work < OBJECTS_AT_A_TIME
            });
            if rank == index.key_count() {
                return Ok(());
            }
            self.ask().await?;
        }
    }

    async fn ask(&mut self) -> Result<()> {
        let fresh = Self::new(self.node, self.pass, self.meter).questions;
        let asked = std::mem::replace(&mut self.questions, fresh).into_iter().enumerate();
        let (mut calls, places): (Vec<_>, Vec<_>) = asked
            .filter(|(_, (_, places))| !places.is_empty())
            .map(|(owner, (question, places))| (self.node.call(owner, &question, self.meter), places))
            .unzip();
        for (Numbers(numbers), places) in Call::replies(&mut calls).await?.into_iter().zip(places) {
            for (number, (table, position)) in numbers.into_iter().zip(places) {
                self.tables[table].2[position as usize] = number as u16;
            }
        }
        Ok(())
    }

    /// Counts the triples and subjects of the tables so far, and forgets them.
    async fn count(&mut self, tally: &Tally) -> Result<()> {
        self.ask().await?;
        for (predicate, table, object_types) in self.tables.drain(..) {
            let [by_subject, by_object] = [Side::Subject, Side::Object].map(|side| table.index(side));
            visit_keys(by_subject, |subject, run| {
                let (mut all, number) = (tally.counts.borrow_mut(), tally.number(subject));
                for object in by_subject.values(run) {
                    let key =
                        tally.key(number, predicate, object_types[by_object.run(object).start as usize]);
                    let (counts, last) = all.entry(key).or_default();
                    counts.triples += 1;
                    counts.subjects += u64::from(std::mem::replace(last, subject) != subject);
                }
            })
            .await;
        }
        Ok(())
    }
}

/// Asks for the types of objects, and tells with which types of subjects and which predicates they come.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Classify {
    pass: u64,
    #[serde(with = "wire::numbers")]
    subjects: Vec<u32>,
    predicates: Ids,
    objects: Ids,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Numbers(#[serde(with = "wire::numbers")] Vec<u32>);

impl Request for Classify {
    type Reply = Numbers;
}

pub(crate) async fn serve_classify(
    surveyor: Rc<Surveyor>,
    Classify { pass, subjects, predicates, objects }: Classify,
    _: Responder<Numbers>,
) -> Result<Option<Numbers>> {
    let tally = surveyor.tallies.wait_for(pass).await;
    let mut seen = tally.objects.borrow_mut();
    let classify = |((subject, predicate), object): ((u32, Id), Id)| {
        let number = tally.number(object);
        seen.entry(tally.key(subject as u16, predicate, number)).or_default().push(object);
        u32::from(number)
    };
    Ok(Some(Numbers(subjects.into_iter().zip(predicates.0).zip(objects.0).map(classify).collect())))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FinishTemplates(u64);

/// What one worker has counted. The shares add up to the whole.
#[derive(Serialize, Deserialize)]
pub(crate) struct Share {
    instances: Vec<u64>,
    counts: Vec<(Key, Counts)>,
    /// If not, there were too many templates, and it has only the triples of the commonest and of wildcards.
    is_exact: bool,
}

impl Request for FinishTemplates {
    type Reply = Share;
}

pub(crate) async fn serve_finish(
    surveyor: Rc<Surveyor>,
    FinishTemplates(pass): FinishTemplates,
    _: Responder<Share>,
) -> Result<Option<Share>> {
    let tally = surveyor.tallies.get(pass)?;
    let mut instances = vec![0; tally.type_count];
    let found = tally.types.found.iter().zip(&tally.numbers);
    found.for_each(|(found, &number)| instances[number as usize] += found.terms);
    let (mut counts, mut told) = (tally.counts.take(), 0);
    for (key, mut objects) in tally.objects.take() {
        told += objects.len();
        // They came in sorted runs, which the stable sort merges.
        objects.sort();
        objects.dedup();
        counts.entry(key).or_default().0.objects = objects.len() as u64;
        yield_now().await;
    }
    return_free_memory(told > OBJECTS_AT_A_TIME);
    let is_exact = tally.kept.is_some() || counts.len() <= MOST_TEMPLATES;
    let counts = counts.into_iter().map(|(key, (counts, _))| (key, counts));
    if is_exact {
        return Ok(Some(Share { instances, counts: counts.collect(), is_exact }));
    }
    let few = generalise(counts.map(|(key, counts)| (key, counts.triples)).collect(), MOST_TEMPLATES);
    let counts = few.into_iter().map(|(key, triples)| (key, Counts { triples, ..Counts::default() }));
    Ok(Some(Share { instances, counts: counts.collect(), is_exact }))
}
