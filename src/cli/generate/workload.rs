//! A workload of LUBM queries, after appendix B of the AdHash paper.
//!
//! Adaptivity needs queries that share a shape and differ in their constants. So each of Q1 to Q14 is a template,
//! instantiated for every query. Constants stay below the profile's minimum counts, so they exist in LUBM data from any
//! generator and any seed.

use std::io::{self, Write};

use fastrand::Rng;

use super::lubm::{self, DEPARTMENTS, GRADUATE, ONTOLOGY, PROFESSORS, UNDERGRADUATE};

/// The order of a workload's queries.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum Order {
    /// All templates mixed at random
    Shuffled,
    /// Template after template, from Q1 to Q14
    Phased,
}

/// A query with placeholders, written `{like_this}`, whose values [`placeholders`] draws.
struct LubmTemplate {
    /// The template's share of the workload: the number of patterns in the paper's Table 16.
    weight: u32,
    select: &'static str,
    patterns: &'static [&'static str],
    /// The template's structural variants, each as the indexes of the patterns it omits. The remaining patterns are
    /// connected, and bind every selected variable.
    omissions: &'static [&'static [usize]],
}

impl LubmTemplate {
    /// A query template whose queries all have the same triple patterns, and differ only in their constants.
    const fn fixed(weight: u32, select: &'static str, patterns: &'static [&'static str]) -> Self {
        Self { weight, select, patterns, omissions: &[&[]] }
    }

    fn query(&self, universities: u32, rng: &mut Rng) -> String {
        let omitted = pick(self.omissions, rng);
        let kept = self.patterns.iter().enumerate().filter(|(index, _)| !omitted.contains(index));
        let mut body = kept.map(|(_, pattern)| *pattern).collect::<Vec<_>>().join(" . ");
        for (placeholder, value) in placeholders(universities, rng) {
            body = body.replace(placeholder, &value);
        }
        format!("PREFIX ub: <{ONTOLOGY}> SELECT {} WHERE {{ {body} }}", self.select)
    }
}

/// The templates of LUBM's queries Q1 to Q14.
const TEMPLATES: [LubmTemplate; 14] = [
    LubmTemplate::fixed(1000, "?X", &["?X a {Student}", "?X ub:takesCourse {course}"]),
    // Nine structures and two kinds of student make the AdHash paper's 18 patterns for Q2.
    LubmTemplate {
        weight: 18,
        select: "?X ?Y ?Z",
        patterns: &[
            "?X a {Student}",
            "?Y a ub:University",
            "?Z a ub:Department",
            "?X ub:memberOf ?Z",
            "?Z ub:subOrganizationOf ?Y",
            "?X ub:undergraduateDegreeFrom ?Y",
        ],
        omissions: &[&[], &[1], &[2], &[1, 2], &[4], &[5], &[1, 5], &[2, 5], &[1, 2, 5]],
    },
    LubmTemplate::fixed(1000, "?X", &["?X a ub:Publication", "?X ub:publicationAuthor {professor}"]),
    LubmTemplate::fixed(
        1000,
        "?X ?Y1 ?Y2 ?Y3",
        &[
            "?X a {Professor}",
            "?X ub:worksFor {department}",
            "?X ub:name ?Y1",
            "?X ub:emailAddress ?Y2",
            "?X ub:telephone ?Y3",
        ],
    ),
    LubmTemplate::fixed(1000, "?X", &["?X a {Student}", "?X ub:memberOf {department}"]),
    LubmTemplate::fixed(1, "?X", &["?X a ub:UndergraduateStudent"]),
    LubmTemplate::fixed(
        1000,
        "?X ?Y",
        &["?X a {Student}", "?Y a {Course}", "?X ub:takesCourse ?Y", "{professor} ub:teacherOf ?Y"],
    ),
    LubmTemplate::fixed(
        1000,
        "?X ?Y ?Z",
        &[
            "?X a {Student}",
            "?Y a ub:Department",
            "?X ub:memberOf ?Y",
            "?Y ub:subOrganizationOf {university}",
            "?X ub:emailAddress ?Z",
        ],
    ),
    // Five structures, two kinds of student and three professor ranks make the AdHash paper's 30 patterns for Q9.
    LubmTemplate {
        weight: 30,
        select: "?X ?Y ?Z",
        patterns: &[
            "?X a {Student}",
            "?Y a {Professor}",
            "?Z a {Course}",
            "?X ub:advisor ?Y",
            "?Y ub:teacherOf ?Z",
            "?X ub:takesCourse ?Z",
        ],
        omissions: &[&[], &[2], &[3], &[4], &[5]],
    },
    LubmTemplate::fixed(1000, "?X", &["?X a ub:TeachingAssistant", "?X ub:takesCourse {graduate_course}"]),
    LubmTemplate::fixed(
        1000,
        "?X",
        &["?X a ub:ResearchGroup", "?X ub:subOrganizationOf ?Z", "?Z ub:subOrganizationOf {university}"],
    ),
    LubmTemplate::fixed(
        1000,
        "?X ?Y",
        &["?Y a ub:Department", "?X ub:headOf ?Y", "?Y ub:subOrganizationOf {university}"],
    ),
    LubmTemplate::fixed(
        1000,
        "?X",
        &["?X a ub:GraduateStudent", "?X ub:undergraduateDegreeFrom {university}"],
    ),
    LubmTemplate::fixed(1, "?X", &["?X a ub:GraduateStudent"]),
];

/// Writes `queries` queries, one a line, for LUBM data of `universities` universities.
///
/// `order` only permutes the queries: the same seed gives the same set in either order.
pub(crate) fn write(
    queries: usize,
    universities: u32,
    order: Order,
    seed: u64,
    out: &mut dyn Write,
) -> io::Result<()> {
    if universities == 0 {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "a workload needs at least one university"));
    }
    // Each template has its own random stream, so its queries do not depend on the order of the templates.
    let mut rng = Rng::with_seed(seed);
    let mut streams = TEMPLATES.map(|_| Rng::with_seed(rng.u64(..)));
    let mut remaining = apportion(queries as u64);
    let mut out = io::BufWriter::new(out);
    for left in (1..=queries as u64).rev() {
        // Drawing among the queries still to come is a uniform shuffle that holds none of them in memory.
        let mut turn = match order {
            Order::Shuffled => rng.u64(..left),
            Order::Phased => 0,
        };
        let mut index = 0;
        while turn >= remaining[index] {
            turn -= remaining[index];
            index += 1;
        }
        remaining[index] -= 1;
        writeln!(out, "{}", TEMPLATES[index].query(universities, &mut streams[index]))?;
    }
    out.flush()
}

/// Splits `queries` among the templates by weight, with at least one for each if there are enough.
fn apportion(queries: u64) -> [u64; TEMPLATES.len()] {
    let mut counts = [0; TEMPLATES.len()];
    let mut queries_left = queries;
    let mut weight_left: u32 = TEMPLATES.iter().map(|template| template.weight).sum();
    // Go from the lightest template up, so that the heavy ones absorb the cost of rounding up to one.
    let mut by_weight: Vec<_> = TEMPLATES.iter().zip(&mut counts).collect();
    by_weight.sort_by_key(|(template, _)| template.weight);
    for (template, count) in by_weight {
        let share = u128::from(queries_left) * u128::from(template.weight) / u128::from(weight_left);
        *count = (share as u64).max(1).min(queries_left);
        queries_left -= *count;
        weight_left -= template.weight;
    }
    counts
}

/// Draws a value for every placeholder: a class where its name is capitalised, an individual where it is not.
///
/// Students and courses are of one level, since a student takes no course of the other.
fn placeholders(universities: u32, rng: &mut Rng) -> [(&'static str, String); 8] {
    let university = format!("University{}.edu", rng.u32(..universities));
    let department = format!("http://www.Department{}.{university}", rng.u32(..*DEPARTMENTS.start()));
    let level = pick(&[UNDERGRADUATE, GRADUATE], rng);
    let rank = pick(&PROFESSORS, rng);
    let professor = rng.u32(..*rank.members.start());
    let course = rng.u32(..lubm::min_courses());
    [
        ("{Student}", format!("ub:{}", level.student)),
        ("{Course}", format!("ub:{}", level.course)),
        ("{Professor}", format!("ub:{}", rank.class)),
        ("{university}", format!("<http://www.{university}>")),
        ("{department}", format!("<{department}>")),
        ("{professor}", format!("<{department}/{}{professor}>", rank.class)),
        ("{course}", format!("<{department}/{}{course}>", level.course)),
        ("{graduate_course}", format!("<{department}/{}{course}>", GRADUATE.course)),
    ]
}

fn pick<'a, T>(choices: &'a [T], rng: &mut Rng) -> &'a T {
    &choices[rng.u32(..choices.len() as u32) as usize]
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn workload(queries: usize, order: Order, seed: u64) -> Vec<String> {
        let mut bytes = Vec::new();
        write(queries, 2, order, seed, &mut bytes).unwrap();
        String::from_utf8(bytes).unwrap().lines().map(String::from).collect()
    }

    /// The distinct queries that a LUBM query template gives in 500 draws.
    fn variants(template: &LubmTemplate) -> HashSet<String> {
        let mut rng = Rng::with_seed(0);
        (0..500).map(|_| template.query(2, &mut rng)).collect()
    }

    #[test]
    fn the_seed_decides_the_workload() {
        assert_eq!(workload(100, Order::Shuffled, 1), workload(100, Order::Shuffled, 1));
        assert_ne!(workload(100, Order::Shuffled, 1), workload(100, Order::Shuffled, 2));
    }

    #[test]
    fn the_count_is_exact() {
        for queries in [0, 1, 13, 14, 15, 1001] {
            assert_eq!(workload(queries, Order::Shuffled, 0).len(), queries);
        }
    }

    #[test]
    fn every_template_appears_when_there_is_room() {
        for queries in 14..2000 {
            let counts = apportion(queries);
            assert!(!counts.contains(&0), "{queries} queries: {counts:?}");
            assert_eq!(counts.iter().sum::<u64>(), queries);
        }
    }

    #[test]
    fn proportions_are_those_of_table_16() {
        let table = [1000, 18, 1000, 1000, 1000, 1, 1000, 1000, 30, 1000, 1000, 1000, 1000, 1];
        assert_eq!(apportion(table.iter().sum()), table);
        assert_eq!(variants(&TEMPLATES[1]).len(), 18);
        assert_eq!(variants(&TEMPLATES[8]).len(), 30);
    }

    #[test]
    fn every_line_is_a_query() {
        for line in workload(200, Order::Shuffled, 0).into_iter().chain(TEMPLATES.iter().flat_map(variants)) {
            if let Err(error) = spargebra::SparqlParser::new().parse_query(&line) {
                panic!("{line}: {error}");
            }
        }
    }

    #[test]
    fn both_orders_hold_the_same_queries() {
        let (mut shuffled, mut phased) = (workload(500, Order::Shuffled, 3), workload(500, Order::Phased, 3));
        assert_ne!(shuffled, phased);
        shuffled.sort();
        phased.sort();
        assert_eq!(shuffled, phased);
    }

    #[test]
    fn every_structure_connects_the_selected_variables() {
        for template in &TEMPLATES {
            for omitted in template.omissions {
                let kept = template.patterns.iter().enumerate().filter(|(index, _)| !omitted.contains(index));
                let kept: Vec<Vec<&str>> = kept
                    .map(|(_, pattern)| pattern.split(' ').filter(|term| term.starts_with('?')).collect())
                    .collect();
                let mut reached = HashSet::from(["?X"]);
                for variables in kept.iter().cycle().take(kept.len().pow(2)) {
                    if variables.iter().any(|variable| reached.contains(variable)) {
                        reached.extend(variables);
                    }
                }
                let mut needed = template.select.split(' ').chain(kept.concat());
                assert!(needed.all(|variable| reached.contains(variable)), "{kept:?}");
            }
        }
    }

    #[test]
    fn every_constant_is_in_the_data() {
        let mut data = Vec::new();
        lubm::write(2, 5, &mut data).unwrap();
        let data = String::from_utf8(data).unwrap();
        let subjects: HashSet<&str> = data.lines().filter_map(|line| line.split(' ').next()).collect();
        for query in TEMPLATES.iter().flat_map(variants) {
            for constant in query.split(' ').filter(|term| term.starts_with("<http://www.")) {
                assert!(subjects.contains(constant), "{query}");
            }
        }
    }

    #[test]
    fn no_universities_is_an_error() {
        assert!(write(10, 0, Order::Phased, 0, &mut Vec::new()).is_err());
    }
}
