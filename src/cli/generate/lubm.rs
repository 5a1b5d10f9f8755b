//! Data for the Lehigh University Benchmark (Guo, Pan and Heflin), as N-Triples.
//!
//! The vocabulary, the IRIs and the profile are the benchmark's, so its queries run unchanged. The random
//! draws are ours, so their row counts are of like size, not equal.
//!
//! A department refers only to itself and to universities. So each is drawn, written and forgotten in turn,
//! and memory does not grow with the data.

use std::io::{self, Write};
use std::ops::RangeInclusive;

use fastrand::Rng;

/// The namespace of the benchmark's classes and predicates.
pub(super) const ONTOLOGY: &str = "http://swat.cse.lehigh.edu/onto/univ-bench.owl#";
const RDF_TYPE: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";

/// The bounds of a uniform draw.
type Count = RangeInclusive<u32>;

/// A rank of the faculty.
pub(super) struct Rank {
    pub(super) class: &'static str,
    /// How many a department has.
    pub(super) members: Count,
    /// How many each member has written.
    publications: Count,
}

/// The ranks that advise students and have a research interest.
pub(super) const PROFESSORS: [Rank; 3] = [
    Rank { class: "FullProfessor", members: 7..=10, publications: 15..=20 },
    Rank { class: "AssociateProfessor", members: 10..=14, publications: 10..=18 },
    Rank { class: "AssistantProfessor", members: 8..=11, publications: 5..=10 },
];
const LECTURERS: Rank = Rank { class: "Lecturer", members: 5..=7, publications: 0..=5 };

/// A level of study.
pub(super) struct Level {
    pub(super) student: &'static str,
    pub(super) course: &'static str,
    students_per_teacher: Count,
    courses_taken: Count,
}

pub(super) const UNDERGRADUATE: Level = Level {
    student: "UndergraduateStudent",
    course: "Course",
    students_per_teacher: 8..=14,
    courses_taken: 2..=4,
};
pub(super) const GRADUATE: Level = Level {
    student: "GraduateStudent",
    course: "GraduateCourse",
    students_per_teacher: 3..=4,
    courses_taken: 1..=3,
};

pub(super) const DEPARTMENTS: Count = 15..=25;
const RESEARCH_GROUPS: Count = 10..=20;
/// For each teacher, at each level.
const COURSES_TAUGHT: Count = 1..=2;
/// For each graduate student.
const PUBLICATIONS_COAUTHORED: Count = 0..=5;
const GRADUATES_PER_TEACHING_ASSISTANT: Count = 4..=5;
const GRADUATES_PER_RESEARCH_ASSISTANT: Count = 3..=4;
const UNDERGRADUATES_PER_ADVISEE: u32 = 5;
const RESEARCH_AREAS: u32 = 30;
/// Degrees come from this many universities, however many are generated.
const DEGREE_UNIVERSITIES: u32 = 1000;

/// The fewest courses that a department offers at each level.
pub(super) fn min_courses() -> u32 {
    let teachers: u32 = PROFESSORS.iter().chain([&LECTURERS]).map(|rank| rank.members.start()).sum();
    teachers * COURSES_TAUGHT.start()
}

/// Writes `universities` universities, about 135,000 triples each, with no triple twice.
///
/// For one seed, a smaller data set is a prefix of a larger one.
pub(crate) fn write(universities: u32, seed: u64, out: &mut dyn Write) -> io::Result<()> {
    let mut generator = Generator {
        rng: Rng::with_seed(seed),
        text: Text::default(),
        declared: [false; DEGREE_UNIVERSITIES as usize],
    };
    let mut departments = 0;
    for university in 0..universities {
        // Every second university mirrors the one before it. Sizes stay uniform, and their sum, which
        // scales every count in the data, does not depend on luck.
        departments = if university % 2 == 0 {
            generator.rng.u32(DEPARTMENTS)
        } else {
            DEPARTMENTS.start() + DEPARTMENTS.end() - departments
        };
        generator.declare_university(university);
        generator.text.literal(Node::University(university), "name", Name("University", university));
        for department in 0..departments {
            generator.department(university, department);
            out.write_all(&generator.text.bytes)?;
            generator.text.bytes.clear();
        }
    }
    out.flush()
}

/// A word and a number, such as `Course7`. The word is the class of the thing named.
#[derive(Clone, Copy)]
struct Name(&'static str, u32);

/// Something with an IRI. All but a university belong to the current department.
#[derive(Clone, Copy)]
enum Node {
    University(u32),
    Department,
    /// A person, a course or a research group.
    Local(Name),
    /// The numbered publication of a teacher.
    Publication(Name, u32),
}

/// What the students of a department can refer to.
#[derive(Default)]
struct Faculty {
    /// How many hold each rank in [`PROFESSORS`].
    professors: [u32; 3],
    teachers: u32,
    courses: u32,
    graduate_courses: u32,
    publications: Vec<Node>,
}

struct Generator {
    rng: Rng,
    text: Text,
    /// Which of the universities that grant degrees have been given their type.
    declared: [bool; DEGREE_UNIVERSITIES as usize],
}

impl Generator {
    fn declare_university(&mut self, number: u32) {
        // One that grants no degrees is mentioned only when it is generated, so it needs no mark.
        let declared =
            self.declared.get_mut(number as usize).is_some_and(|mark| std::mem::replace(mark, true));
        if !declared {
            self.text.class(Node::University(number), "University");
        }
    }

    fn department(&mut self, university: u32, number: u32) {
        self.text.domain = format!("Department{number}.University{university}.edu");
        self.text.class(Node::Department, "Department");
        self.text.literal(Node::Department, "name", Name("Department", number));
        self.text.link(Node::Department, "subOrganizationOf", Node::University(university));

        let faculty = self.faculty();
        self.undergraduates(&faculty);
        self.graduates(&faculty);
        for group in 0..self.rng.u32(RESEARCH_GROUPS) {
            let group = Node::Local(Name("ResearchGroup", group));
            self.text.class(group, "ResearchGroup");
            self.text.link(group, "subOrganizationOf", Node::Department);
        }
    }

    fn faculty(&mut self) -> Faculty {
        let mut faculty = Faculty::default();
        for (index, rank) in PROFESSORS.iter().enumerate() {
            faculty.professors[index] = self.rng.u32(rank.members.clone());
            for number in 0..faculty.professors[index] {
                let professor = self.teacher(rank, number, &mut faculty);
                let area = Name("Research", self.rng.u32(..RESEARCH_AREAS));
                self.text.literal(professor, "researchInterest", area);
            }
        }
        for number in 0..self.rng.u32(LECTURERS.members) {
            self.teacher(&LECTURERS, number, &mut faculty);
        }
        let head = Name(PROFESSORS[0].class, self.rng.u32(..faculty.professors[0]));
        self.text.link(Node::Local(head), "headOf", Node::Department);
        faculty
    }

    /// Writes a teacher with their courses and publications, and adds them all to `faculty`.
    fn teacher(&mut self, rank: &Rank, number: u32, faculty: &mut Faculty) -> Node {
        let name = Name(rank.class, number);
        let teacher = self.person(name, "worksFor");
        faculty.teachers += 1;
        for degree in ["undergraduateDegreeFrom", "mastersDegreeFrom", "doctoralDegreeFrom"] {
            self.degree(teacher, degree);
        }
        for (class, offered) in
            [(UNDERGRADUATE.course, &mut faculty.courses), (GRADUATE.course, &mut faculty.graduate_courses)]
        {
            for _ in 0..self.rng.u32(COURSES_TAUGHT) {
                let course = Name(class, *offered);
                *offered += 1;
                self.text.link(teacher, "teacherOf", Node::Local(course));
                self.text.introduce(Node::Local(course), course);
            }
        }
        for number in 0..self.rng.u32(rank.publications.clone()) {
            let publication = Node::Publication(name, number);
            self.text.introduce(publication, Name("Publication", number));
            self.text.link(publication, "publicationAuthor", teacher);
            faculty.publications.push(publication);
        }
        teacher
    }

    fn undergraduates(&mut self, faculty: &Faculty) {
        for number in 0..self.enrolment(&UNDERGRADUATE, faculty) {
            let student = self.student(&UNDERGRADUATE, number, faculty.courses);
            if self.rng.u32(..UNDERGRADUATES_PER_ADVISEE) == 0 {
                self.advisor(student, faculty);
            }
        }
    }

    fn graduates(&mut self, faculty: &Faculty) {
        let students = self.enrolment(&GRADUATE, faculty);
        for number in 0..students {
            let student = self.student(&GRADUATE, number, faculty.graduate_courses);
            self.degree(student, "undergraduateDegreeFrom");
            self.advisor(student, faculty);
            let coauthored = self.rng.u32(PUBLICATIONS_COAUTHORED);
            for index in self.distinct(coauthored, faculty.publications.len() as u32) {
                self.text.link(faculty.publications[index as usize], "publicationAuthor", student);
            }
        }

        // Nobody holds both posts, and no course has two assistants. There are courses enough: a teacher
        // brings at least one, and at most four graduates, of whom at most one in four assists.
        let teaching = self.share(students, GRADUATES_PER_TEACHING_ASSISTANT);
        let research = self.share(students, GRADUATES_PER_RESEARCH_ASSISTANT);
        let mut courses = self.distinct(teaching, faculty.courses).into_iter();
        for number in self.distinct(teaching + research, students) {
            let student = Node::Local(Name(GRADUATE.student, number));
            if let Some(course) = courses.next() {
                self.text.class(student, "TeachingAssistant");
                let course = Node::Local(Name(UNDERGRADUATE.course, course));
                self.text.link(student, "teachingAssistantOf", course);
            } else {
                self.text.class(student, "ResearchAssistant");
            }
        }
    }

    fn student(&mut self, level: &Level, number: u32, courses_offered: u32) -> Node {
        let student = self.person(Name(level.student, number), "memberOf");
        let taken = self.rng.u32(level.courses_taken.clone());
        for course in self.distinct(taken, courses_offered) {
            self.text.link(student, "takesCourse", Node::Local(Name(level.course, course)));
        }
        student
    }

    fn person(&mut self, name: Name, affiliation: &str) -> Node {
        let person = Node::Local(name);
        self.text.introduce(person, name);
        self.text.link(person, affiliation, Node::Department);
        self.text.contact(name);
        person
    }

    fn degree(&mut self, person: Node, predicate: &str) {
        let university = self.rng.u32(..DEGREE_UNIVERSITIES);
        self.text.link(person, predicate, Node::University(university));
        self.declare_university(university);
    }

    /// The rank is drawn first, so each rank advises a third of the students, whatever its size.
    fn advisor(&mut self, student: Node, faculty: &Faculty) {
        let rank = self.rng.u32(..PROFESSORS.len() as u32) as usize;
        let advisor = Name(PROFESSORS[rank].class, self.rng.u32(..faculty.professors[rank]));
        self.text.link(student, "advisor", Node::Local(advisor));
    }

    fn enrolment(&mut self, level: &Level, faculty: &Faculty) -> u32 {
        let ratio = &level.students_per_teacher;
        self.rng.u32(faculty.teachers * ratio.start()..=faculty.teachers * ratio.end())
    }

    /// A count that is one in `ratio` of `total`.
    fn share(&mut self, total: u32, ratio: Count) -> u32 {
        self.rng.u32(total / ratio.end()..=total / ratio.start())
    }

    /// Draws `count` different numbers below `bound`, in random order.
    fn distinct(&mut self, count: u32, bound: u32) -> Vec<u32> {
        assert!(count <= bound, "the profile never asks for more things than a department has");
        let mut drawn = Vec::with_capacity(count as usize);
        while drawn.len() < count as usize {
            let number = self.rng.u32(..bound);
            if !drawn.contains(&number) {
                drawn.push(number);
            }
        }
        drawn
    }
}

/// The N-Triples of one department. No term of the benchmark needs escaping.
#[derive(Default)]
struct Text {
    bytes: Vec<u8>,
    /// The department's part of its IRIs and addresses, such as `Department0.University0.edu`.
    domain: String,
}

impl Text {
    fn class(&mut self, subject: Node, class: &str) {
        self.node(subject);
        self.push([" <", RDF_TYPE, "> <", ONTOLOGY, class, "> .\n"]);
    }

    fn link(&mut self, subject: Node, predicate: &str, object: Node) {
        self.start(subject, predicate);
        self.node(object);
        self.push([" .\n"]);
    }

    fn literal(&mut self, subject: Node, predicate: &str, value: Name) {
        self.start(subject, predicate);
        self.name("\"", value);
        self.push(["\" .\n"]);
    }

    /// Gives `subject` its class and its name.
    fn introduce(&mut self, subject: Node, name: Name) {
        self.class(subject, name.0);
        self.literal(subject, "name", name);
    }

    fn contact(&mut self, person: Name) {
        self.start(Node::Local(person), "emailAddress");
        self.name("\"", person);
        self.domain("@");
        self.push(["\" .\n"]);
        self.start(Node::Local(person), "telephone");
        self.push(["\"xxx-xxx-xxxx\" .\n"]);
    }

    fn start(&mut self, subject: Node, predicate: &str) {
        self.node(subject);
        self.push([" <", ONTOLOGY, predicate, "> "]);
    }

    fn node(&mut self, node: Node) {
        const OPEN: &str = "<http://www.";
        match node {
            Node::University(number) => {
                self.name(OPEN, Name("University", number));
                self.push([".edu"]);
            }
            Node::Department => self.domain(OPEN),
            Node::Local(name) => {
                self.domain(OPEN);
                self.name("/", name);
            }
            Node::Publication(author, number) => {
                self.domain(OPEN);
                self.name("/", author);
                self.name("/", Name("Publication", number));
            }
        }
        self.push([">"]);
    }

    fn name(&mut self, before: &str, Name(word, number): Name) {
        self.push([before, word, itoa::Buffer::new().format(number)]);
    }

    fn domain(&mut self, before: &str) {
        self.push([before]);
        self.bytes.extend_from_slice(self.domain.as_bytes());
    }

    fn push<const N: usize>(&mut self, parts: [&str; N]) {
        for part in parts {
            self.bytes.extend_from_slice(part.as_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn data(universities: u32, seed: u64) -> String {
        let mut bytes = Vec::new();
        write(universities, seed, &mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    // These compare with `assert!`, since `assert_eq!` would print megabytes on failure.
    #[test]
    fn same_seed_gives_same_bytes() {
        assert!(data(1, 7) == data(1, 7));
    }

    #[test]
    fn another_seed_gives_other_bytes() {
        assert!(data(1, 7) != data(1, 8));
    }

    #[test]
    fn smaller_data_is_a_prefix_of_larger() {
        assert!(data(2, 7).starts_with(&data(1, 7)));
    }

    #[test]
    fn no_triple_is_written_twice() {
        let data = data(3, 0);
        let mut seen = HashSet::new();
        for line in data.lines() {
            assert!(seen.insert(line), "written twice: {line}");
        }
    }

    #[test]
    fn every_line_is_a_valid_triple() {
        let data = data(1, 0);
        let triples = oxttl::NTriplesParser::new().for_slice(&data).map(Result::unwrap).count();
        assert_eq!(triples, data.lines().count());
    }

    #[test]
    fn everything_referred_to_has_a_type() {
        let data = data(2, 0);
        let triples: Vec<Vec<&str>> = data.lines().map(|line| line.split(' ').collect()).collect();
        let (types, others): (Vec<_>, Vec<_>) = triples.iter().partition(|terms| terms[1].contains(RDF_TYPE));
        let typed: HashSet<&str> = types.iter().map(|terms| terms[0]).collect();
        for term in others.iter().flat_map(|terms| [terms[0], terms[2]]) {
            assert!(term.starts_with('"') || typed.contains(term), "no type: {term}");
        }
    }
}
