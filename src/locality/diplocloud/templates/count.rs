//! Counting the templates exactly, with each worker reading only its own partition.
//!
//! First the workers report their commonest types, and the coordinator numbers those that it keeps. Then each worker
//! asks the owners of its objects for their types. An owner so learns under which templates its vertices are objects,
//! and counts those, while the asking worker counts triples and subjects. If that gives too many templates, a second
//! pass counts them with wildcards.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::types::{TypeDefinition, visit_keys};
use super::wildcards::{ANY, TemplateKey, generalise, split_off_rare, sum};
use super::{TemplateCatalog, TripleTemplate, TypeEntry, VertexType, VertexTypes};
use crate::cluster::wire::{self, Ids};
use crate::cluster::{Call, Meter, Node, Registry, Request, Responder, SnapshotId, yield_now};
use crate::error::Result;
use crate::partition::{Partition, distributed_dictionary};
use crate::store::{Run, Side, Table};
use crate::sys::MemoryGuard;
use crate::term::{Datatype, Id};

const MAX_TYPES: usize = 1024;
/// A type that combines more classes than this counts under the wildcard.
const MAX_CLASSES: usize = 64;
/// With more templates than this, the rare ones are folded into templates with a wildcard for a type.
const MAX_TEMPLATES: usize = 4096;
/// About how many objects have their types looked up in one round of messages.
const OBJECTS_PER_BATCH: usize = 32_768;
/// The bytes of temporary memory that counting templates takes, for each triple.
const BYTES_PER_TRIPLE: usize = 12;

/// Counts the templates of the distinct triples in all graphs of `snapshot` together.
pub(super) async fn count_templates(
    node: &Node,
    snapshot: SnapshotId,
    meter: &Meter,
) -> Result<TemplateCatalog> {
    let run = node.next_number();
    let mut lease = node.call_all(&FindTypes { run, snapshot }, meter);
    let mut definitions = Vec::from_iter(sum(Call::replies(&mut lease).await?.into_iter().flatten()));
    split_off_rare(&mut definitions, MAX_TYPES);
    let kept_types = definitions.iter().map(|(definition, _)| definition.to_type());
    let types: Vec<VertexType> = [VertexType::ANY, VertexType::NONE].into_iter().chain(kept_types).collect();

    let mut request = CountTemplates { run, snapshot, pass: 0, types, kept: None };
    let (instances, counts) = loop {
        request.pass = node.next_number();
        let mut counting = node.call_all(&request, meter);
        Call::replies(&mut counting).await?;
        let (mut instances, mut is_exact) = (vec![0; request.types.len()], true);
        let mut counts: HashMap<TemplateKey, TemplateCounts> = HashMap::new();
        for share in node.ask_all(&FinishTemplates(request.pass), meter).await? {
            instances.iter_mut().zip(share.instances).for_each(|(sum, more)| *sum += more);
            share.counts.into_iter().for_each(|(key, more)| counts.entry(key).or_default().add(more));
            is_exact &= share.is_exact;
        }
        if request.kept.is_some() || is_exact && counts.len() <= MAX_TEMPLATES {
            break (instances, counts);
        }
        let triples = counts.into_iter().map(|(key, counts)| (key, counts.triples)).collect();
        request.kept = Some(generalise(triples, MAX_TEMPLATES).into_iter().map(|(key, _)| key).collect());
    };

    let classes = definitions.iter().flat_map(|(definition, _)| match definition {
        TypeDefinition::Classes(classes) => &classes[..],
        TypeDefinition::Datatype(_) => &[],
    });
    let classes: Vec<Id> = classes.copied().collect();
    let (texts, positions) = distributed_dictionary::fetch_stored(node, snapshot, &classes, meter).await?;
    let mut names = positions.into_iter().map(|position| texts.get_str(position as usize).to_owned());
    let entry = |((definition, _), &instances): ((TypeDefinition, u64), &u64)| {
        let of = definition.to_type();
        let entry = match definition {
            TypeDefinition::Classes(classes) => {
                TypeEntry { names: names.by_ref().take(classes.len()).collect(), classes, instances }
            }
            TypeDefinition::Datatype(name) => {
                TypeEntry { classes: Vec::new(), names: vec![name], instances: 0 }
            }
        };
        (of, entry)
    };
    let template = |(key, TemplateCounts { triples, subjects, objects }): (TemplateKey, TemplateCounts)| {
        let [subject, object] = [key.subject, key.object].map(|number| request.types[number as usize]);
        TripleTemplate { subject, predicate: key.predicate, object, triples, subjects, objects }
    };
    let mut all: Vec<TripleTemplate> = counts.into_iter().map(template).collect();
    all.sort_unstable_by_key(|template| template.predicate);
    Ok(TemplateCatalog {
        snapshot,
        types: definitions.into_iter().zip(&instances[2..]).map(entry).collect(),
        all,
    })
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct TemplateCounts {
    triples: u64,
    subjects: u64,
    objects: u64,
}

impl TemplateCounts {
    fn add(&mut self, other: Self) {
        self.triples += other.triples;
        self.subjects += other.subjects;
        self.objects += other.objects;
    }
}

/// A worker's state for the template counts in progress.
pub(crate) struct TemplateCounter {
    partition: Arc<Partition>,
    types: Registry<u64, VertexTypes>,
    passes: Registry<u64, CountingPass>,
}

impl TemplateCounter {
    pub(crate) fn new(partition: Arc<Partition>) -> Rc<Self> {
        Rc::new(Self { partition, types: Registry::default(), passes: Registry::default() })
    }
}

/// Asks a worker for its commonest types. The worker keeps the type of each of its vertices while the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct FindTypes {
    run: u64,
    snapshot: SnapshotId,
}

impl Request for FindTypes {
    type Reply = Vec<(TypeDefinition, u64)>;
}

pub(crate) async fn serve_types(
    counter: Rc<TemplateCounter>,
    request: FindTypes,
    responder: Responder<Vec<(TypeDefinition, u64)>>,
) -> Result<Option<Vec<(TypeDefinition, u64)>>> {
    let partition = &counter.partition;
    let triples = partition.snapshots.get(request.snapshot)?.statements();
    MemoryGuard::new(partition.worker + 1, partition.node.workers())
        .claim_on_each(BYTES_PER_TRIPLE * triples)?;
    let types = VertexTypes::find(partition, request.snapshot, responder.meter()).await?;
    let mut common = Vec::new();
    for (position, found) in types.found.iter().enumerate().skip(1) {
        // Inline literals are in no dictionary, so their number is unknown, and their types are always kept.
        let terms = if position <= Datatype::ALL.len() { u64::from(u32::MAX) } else { found.terms };
        if !matches!(&found.definition, TypeDefinition::Classes(classes) if classes.len() > MAX_CLASSES) {
            common.push((&found.definition, terms));
        }
    }
    split_off_rare(&mut common, 2 * MAX_TYPES);
    let common = common.into_iter().map(|(definition, terms)| (definition.clone(), terms)).collect();
    responder.lease(common, counter.types.register(request.run, types)).await
}

/// Asks a worker to count its triples by template. The worker keeps its counts while the call lasts.
#[derive(Serialize, Deserialize)]
pub(crate) struct CountTemplates {
    run: u64,
    snapshot: SnapshotId,
    pass: u64,
    /// The vertex types to tell apart. A type's position here is its number in a [`TemplateKey`].
    types: Vec<VertexType>,
    /// The templates to keep; `None` keeps all.
    kept: Option<Vec<TemplateKey>>,
}

impl Request for CountTemplates {
    type Reply = ();
}

struct CountingPass {
    types: Arc<VertexTypes>,
    /// Maps the position of each of this worker's types to its number in a [`TemplateKey`].
    numbers: Vec<u16>,
    type_count: usize,
    kept: Option<HashSet<TemplateKey>>,
    /// Each template's counts, with the last subject counted, so that distinct subjects need no set.
    counts: RefCell<HashMap<TemplateKey, (TemplateCounts, Id)>>,
    /// For each template, this worker's vertices that are its objects. A vertex repeats for each worker that refers to
    /// it.
    objects: RefCell<HashMap<TemplateKey, Vec<Id>>>,
}

impl CountingPass {
    #[inline]
    fn number(&self, vertex: Id) -> u16 {
        self.numbers[self.types.position(vertex)]
    }

    #[inline]
    fn key(&self, subject: u16, predicate: Id, object: u16) -> TemplateKey {
        let key = TemplateKey { subject, predicate, object };
        self.kept.as_ref().map_or(key, |kept| key.within(kept))
    }
}

pub(crate) async fn serve_count(
    counter: Rc<TemplateCounter>,
    request: CountTemplates,
    responder: Responder<()>,
) -> Result<Option<()>> {
    let (partition, types) = (&counter.partition, counter.types.get(request.run)?);
    let numbers: HashMap<VertexType, u16> = request.types.iter().copied().zip(0..).collect();
    let counting = CountingPass {
        numbers: types.found.iter().map(|found| numbers.get(&found.of).copied().unwrap_or(ANY)).collect(),
        type_count: request.types.len(),
        types,
        kept: request.kept.map(HashSet::from_iter),
        counts: RefCell::default(),
        objects: RefCell::default(),
    };
    let (counting, graph) =
        (counter.passes.register(request.pass, counting), partition.snapshots.get(request.snapshot)?);
    let mut lookup = ObjectTypeLookup::new(&partition.node, request.pass, responder.meter());
    for merged in graph.merged_tables() {
        let (predicate, table) = merged?;
        lookup.add(&counting, predicate, table).await?;
        // Small tables are batched, so that the look-ups of their objects' types share messages.
        if lookup.tables.iter().map(|(_, _, types)| types.len()).sum::<usize>() >= OBJECTS_PER_BATCH
            || lookup.tables.len() >= 256
        {
            lookup.count(&counting).await?;
        }
    }
    lookup.count(&counting).await?;
    responder.lease((), counting).await
}

/// Looks up the types of a batch of tables' objects at the objects' owners.
struct ObjectTypeLookup<'a> {
    node: &'a Node,
    pass: u64,
    meter: &'a Meter,
    /// The batch: each table with its predicate, and with each object's type number at the start of the object's run.
    tables: Vec<(Id, Arc<Table>, Vec<u16>)>,
    /// The pending request to each owner, with the table and position to which each object's type is to be written.
    requests: Vec<(FetchObjectTypes, Vec<(usize, u32)>)>,
}

impl<'a> ObjectTypeLookup<'a> {
    fn new(node: &'a Node, pass: u64, meter: &'a Meter) -> Self {
        let empty = |_| (FetchObjectTypes { pass, ..FetchObjectTypes::default() }, Vec::new());
        Self { node, pass, meter, tables: Vec::new(), requests: (0..node.workers()).map(empty).collect() }
    }

    async fn add(&mut self, counting: &CountingPass, predicate: Id, table: Arc<Table>) -> Result<()> {
        self.tables.push((predicate, table.clone(), vec![ANY; table.len()]));
        let (index, at, mut rank) = (table.index(Side::Object), self.tables.len() - 1, 0);
        let mut last_object = vec![Id::UNBOUND; counting.type_count];
        loop {
            let mut work = 0;
            index.visit_from(rank, |object, run: Run| {
                let (question, places) = &mut self.requests[object.owner(self.node.workers())];
                for number in index.values(run).map(|subject| counting.number(subject)) {
                    if std::mem::replace(&mut last_object[number as usize], object) != object {
                        question.subjects.push(number.into());
                        question.predicates.0.push(predicate);
                        question.objects.0.push(object);
                        places.push((at, run.start));
                    }
                }
                (rank, work) = (rank + 1, work + run.len());
                work < OBJECTS_PER_BATCH
            });
            if rank == index.key_count() {
                return Ok(());
            }
            self.ask().await?;
        }
    }

    async fn ask(&mut self) -> Result<()> {
        let fresh = Self::new(self.node, self.pass, self.meter).requests;
        let asked = std::mem::replace(&mut self.requests, fresh).into_iter().enumerate();
        let (mut calls, places): (Vec<_>, Vec<_>) = asked
            .filter(|(_, (_, places))| !places.is_empty())
            .map(|(owner, (question, places))| (self.node.call(owner, question, self.meter), places))
            .unzip();
        for (TypeNumbers(numbers), places) in Call::replies(&mut calls).await?.into_iter().zip(places) {
            for (number, (table, position)) in numbers.into_iter().zip(places) {
                self.tables[table].2[position as usize] = number as u16;
            }
        }
        Ok(())
    }

    /// Counts the triples and subjects of the batched tables, and empties the batch.
    async fn count(&mut self, counting: &CountingPass) -> Result<()> {
        self.ask().await?;
        for (predicate, table, object_types) in self.tables.drain(..) {
            let [by_subject, by_object] = [Side::Subject, Side::Object].map(|side| table.index(side));
            visit_keys(by_subject, |subject, run| {
                let (mut all, number) = (counting.counts.borrow_mut(), counting.number(subject));
                for object in by_subject.values(run) {
                    let key =
                        counting.key(number, predicate, object_types[by_object.run(object).start as usize]);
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

/// Asks an owner for the types of objects. Each object comes with a subject type and a predicate, so that the owner can
/// count the distinct objects of each template.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct FetchObjectTypes {
    pass: u64,
    #[serde(with = "wire::numbers")]
    subjects: Vec<u32>,
    predicates: Ids,
    objects: Ids,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct TypeNumbers(#[serde(with = "wire::numbers")] Vec<u32>);

impl Request for FetchObjectTypes {
    type Reply = TypeNumbers;
}

pub(crate) async fn serve_classify(
    counter: Rc<TemplateCounter>,
    FetchObjectTypes { pass, subjects, predicates, objects }: FetchObjectTypes,
    _: Responder<TypeNumbers>,
) -> Result<Option<TypeNumbers>> {
    let counting = counter.passes.wait_for(pass).await;
    let mut seen = counting.objects.borrow_mut();
    let classify = |((subject, predicate), object): ((u32, Id), Id)| {
        let number = counting.number(object);
        seen.entry(counting.key(subject as u16, predicate, number)).or_default().push(object);
        u32::from(number)
    };
    Ok(Some(TypeNumbers(subjects.into_iter().zip(predicates.0).zip(objects.0).map(classify).collect())))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FinishTemplates(u64);

/// One worker's counts. Summed over all workers, they give the totals.
#[derive(Serialize, Deserialize)]
pub(crate) struct LocalTemplateCounts {
    instances: Vec<u64>,
    counts: Vec<(TemplateKey, TemplateCounts)>,
    /// Whether `counts` is complete. If there were too many templates, it has only numbers of triples, and the rare
    /// templates are folded into ones with a wildcard for a type.
    is_exact: bool,
}

impl Request for FinishTemplates {
    type Reply = LocalTemplateCounts;
}

pub(crate) async fn serve_finish(
    counter: Rc<TemplateCounter>,
    FinishTemplates(pass): FinishTemplates,
    _: Responder<LocalTemplateCounts>,
) -> Result<Option<LocalTemplateCounts>> {
    let counting = counter.passes.get(pass)?;
    let mut instances = vec![0; counting.type_count];
    let found = counting.types.found.iter().zip(&counting.numbers);
    found.for_each(|(found, &number)| instances[number as usize] += found.terms);
    let (mut counts, mut told) = (counting.counts.take(), 0);
    for (key, mut objects) in counting.objects.take() {
        told += objects.len();
        // The objects arrived in sorted runs, which the stable sort merges.
        objects.sort();
        objects.dedup();
        counts.entry(key).or_default().0.objects = objects.len() as u64;
        yield_now().await;
    }
    counter.partition.node.pool().return_free_memory(told > OBJECTS_PER_BATCH).await;
    let is_exact = counting.kept.is_some() || counts.len() <= MAX_TEMPLATES;
    let counts = counts.into_iter().map(|(key, (counts, _))| (key, counts));
    if is_exact {
        return Ok(Some(LocalTemplateCounts { instances, counts: counts.collect(), is_exact }));
    }
    let few = generalise(counts.map(|(key, counts)| (key, counts.triples)).collect(), MAX_TEMPLATES);
    let counts =
        few.into_iter().map(|(key, triples)| (key, TemplateCounts { triples, ..TemplateCounts::default() }));
    Ok(Some(LocalTemplateCounts { instances, counts: counts.collect(), is_exact }))
}
