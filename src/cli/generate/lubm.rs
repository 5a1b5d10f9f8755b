//! Data for the Lehigh University Benchmark (Guo, Pan and Heflin), as N-Triples.
//!
//! The vocabulary, the IRIs and the profile are the benchmark's, so its queries run unchanged. The random draws are
//! ours, so row counts are close to those of the official generator, but not equal.
//!
//! A department refers only to itself and to universities. So departments are generated and written one at a time, and
//! memory does not grow with the data.

use std::io::{self, Write};
use std::ops::RangeInclusive;

use fastrand::Rng;

/// The namespace of the benchmark's classes and predicates.
pub(super) const ONTOLOGY: &str = "http://swat.cse.lehigh.edu/onto/univ-bench.owl#";
const RDF_TYPE: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";

/// The inclusive bounds of a count that is drawn uniformly at random.
type CountRange = RangeInclusive<u32>;

/// An academic rank in LUBM's faculty, such as full professor.
pub(super) struct FacultyRank {
    pub(super) class: &'static str,
    /// The number of teachers of this academic rank in a department.
    pub(super) members: CountRange,
    /// The number of publications of each teacher of this academic rank.
    publications: CountRange,
}

/// The academic ranks that advise students and have a research interest.
pub(super) const PROFESSORS: [FacultyRank; 3] = [
    FacultyRank { class: "FullProfessor", members: 7..=10, publications: 15..=20 },
    FacultyRank { class: "AssociateProfessor", members: 10..=14, publications: 10..=18 },
    FacultyRank { class: "AssistantProfessor", members: 8..=11, publications: 5..=10 },
];
const LECTURERS: FacultyRank = FacultyRank { class: "Lecturer", members: 5..=7, publications: 0..=5 };

/// A level of study in LUBM: undergraduate or graduate.
pub(super) struct StudyLevel {
    pub(super) student: &'static str,
    pub(super) course: &'static str,
    students_per_teacher: CountRange,
    courses_taken: CountRange,
}

pub(super) const UNDERGRADUATE: StudyLevel = StudyLevel {
    student: "UndergraduateStudent",
    course: "Course",
    students_per_teacher: 8..=14,
    courses_taken: 2..=4,
};
pub(super) const GRADUATE: StudyLevel = StudyLevel {
    student: "GraduateStudent",
    course: "GraduateCourse",
    students_per_teacher: 3..=4,
    courses_taken: 1..=3,
};

pub(super) const DEPARTMENTS: CountRange = 15..=25;
const RESEARCH_GROUPS: CountRange = 10..=20;
/// The number of courses that a teacher gives at each level of study.
const COURSES_TAUGHT: CountRange = 1..=2;
/// The number of publications that a graduate student co-authors.
const PUBLICATIONS_COAUTHORED: CountRange = 0..=5;
const GRADUATES_PER_TEACHING_ASSISTANT: CountRange = 4..=5;
const GRADUATES_PER_RESEARCH_ASSISTANT: CountRange = 3..=4;
/// On average, one undergraduate in this many has an advisor.
const UNDERGRADUATES_PER_ADVISEE: u32 = 5;
const RESEARCH_AREAS: u32 = 30;
/// Degrees come from this many universities, however many are generated.
const DEGREE_UNIVERSITIES: u32 = 1000;

/// The fewest courses that a department offers at each level of study.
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
        text: DepartmentWriter::default(),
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
        generator.text.literal(
            Entity::University(university),
            "name",
            NumberedName("University", university),
        );
        for department in 0..departments {
            generator.department(university, department);
            out.write_all(&generator.text.bytes)?;
            generator.text.bytes.clear();
        }
    }
    out.flush()
}

/// A LUBM entity's name: its class and a number, such as `Course7`.
#[derive(Clone, Copy)]
struct NumberedName(&'static str, u32);

/// An entity with an IRI. All but a university belong to the current department.
#[derive(Clone, Copy)]
enum Entity {
    University(u32),
    Department,
    /// A person, a course or a research group.
    Local(NumberedName),
    /// The numbered publication of a teacher.
    Publication(NumberedName, u32),
}

/// A department's teachers, courses and publications, which its students' triples refer to.
#[derive(Default)]
struct Faculty {
    /// The number of professors of each rank in [`PROFESSORS`].
    professors: [u32; 3],
    teachers: u32,
    courses: u32,
    graduate_courses: u32,
    publications: Vec<Entity>,
}

struct Generator {
    rng: Rng,
    text: DepartmentWriter,
    /// For each university that grants degrees, whether its `rdf:type` triple has been written.
    declared: [bool; DEGREE_UNIVERSITIES as usize],
}

impl Generator {
    fn declare_university(&mut self, number: u32) {
        // A university that grants no degrees is mentioned only when it is generated, so it needs no flag.
        let declared =
            self.declared.get_mut(number as usize).is_some_and(|mark| std::mem::replace(mark, true));
        if !declared {
            self.text.class(Entity::University(number), "University");
        }
    }

    fn department(&mut self, university: u32, number: u32) {
        self.text.domain = format!("Department{number}.University{university}.edu");
        self.text.class(Entity::Department, "Department");
        self.text.literal(Entity::Department, "name", NumberedName("Department", number));
        self.text.link(Entity::Department, "subOrganizationOf", Entity::University(university));

        let faculty = self.faculty();
        self.undergraduates(&faculty);
        self.graduates(&faculty);
        for group in 0..self.rng.u32(RESEARCH_GROUPS) {
            let group = Entity::Local(NumberedName("ResearchGroup", group));
            self.text.class(group, "ResearchGroup");
            self.text.link(group, "subOrganizationOf", Entity::Department);
        }
    }

    fn faculty(&mut self) -> Faculty {
        let mut faculty = Faculty::default();
        for (index, rank) in PROFESSORS.iter().enumerate() {
            faculty.professors[index] = self.rng.u32(rank.members.clone());
            for number in 0..faculty.professors[index] {
                let professor = self.teacher(rank, number, &mut faculty);
                let area = NumberedName("Research", self.rng.u32(..RESEARCH_AREAS));
                self.text.literal(professor, "researchInterest", area);
            }
        }
        for number in 0..self.rng.u32(LECTURERS.members) {
            self.teacher(&LECTURERS, number, &mut faculty);
        }
        let head = NumberedName(PROFESSORS[0].class, self.rng.u32(..faculty.professors[0]));
        self.text.link(Entity::Local(head), "headOf", Entity::Department);
        faculty
    }

    /// Writes a teacher with their courses and publications, and adds them all to `faculty`.
    fn teacher(&mut self, rank: &FacultyRank, number: u32, faculty: &mut Faculty) -> Entity {
        let name = NumberedName(rank.class, number);
        let teacher = self.person(name, "worksFor");
        faculty.teachers += 1;
        for degree in ["undergraduateDegreeFrom", "mastersDegreeFrom", "doctoralDegreeFrom"] {
            self.degree(teacher, degree);
        }
        for (class, offered) in
            [(UNDERGRADUATE.course, &mut faculty.courses), (GRADUATE.course, &mut faculty.graduate_courses)]
        {
            for _ in 0..self.rng.u32(COURSES_TAUGHT) {
                let course = NumberedName(class, *offered);
                *offered += 1;
                self.text.link(teacher, "teacherOf", Entity::Local(course));
                self.text.introduce(Entity::Local(course), course);
            }
        }
        for number in 0..self.rng.u32(rank.publications.clone()) {
            let publication = Entity::Publication(name, number);
            self.text.introduce(publication, NumberedName("Publication", number));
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

        // No student is both a teaching and a research assistant, and no course has two assistants. There are enough
        // courses: each teacher adds at least one, and at most four graduates, of whom at most one in four teaches.
        let teaching = self.share(students, GRADUATES_PER_TEACHING_ASSISTANT);
        let research = self.share(students, GRADUATES_PER_RESEARCH_ASSISTANT);
        let mut courses = self.distinct(teaching, faculty.courses).into_iter();
        for number in self.distinct(teaching + research, students) {
            let student = Entity::Local(NumberedName(GRADUATE.student, number));
            if let Some(course) = courses.next() {
                self.text.class(student, "TeachingAssistant");
                let course = Entity::Local(NumberedName(UNDERGRADUATE.course, course));
                self.text.link(student, "teachingAssistantOf", course);
            } else {
                self.text.class(student, "ResearchAssistant");
            }
        }
    }

    fn student(&mut self, level: &StudyLevel, number: u32, courses_offered: u32) -> Entity {
        let student = self.person(NumberedName(level.student, number), "memberOf");
        let taken = self.rng.u32(level.courses_taken.clone());
        for course in self.distinct(taken, courses_offered) {
            self.text.link(student, "takesCourse", Entity::Local(NumberedName(level.course, course)));
        }
        student
    }

    fn person(&mut self, name: NumberedName, affiliation: &str) -> Entity {
        let person = Entity::Local(name);
        self.text.introduce(person, name);
        self.text.link(person, affiliation, Entity::Department);
        self.text.contact(name);
        person
    }

    fn degree(&mut self, person: Entity, predicate: &str) {
        let university = self.rng.u32(..DEGREE_UNIVERSITIES);
        self.text.link(person, predicate, Entity::University(university));
        self.declare_university(university);
    }

    /// Draws an advisor, academic rank first, so that each rank advises a third of the students, whatever its size.
    fn advisor(&mut self, student: Entity, faculty: &Faculty) {
        let rank = self.rng.u32(..PROFESSORS.len() as u32) as usize;
        let advisor = NumberedName(PROFESSORS[rank].class, self.rng.u32(..faculty.professors[rank]));
        self.text.link(student, "advisor", Entity::Local(advisor));
    }

    fn enrolment(&mut self, level: &StudyLevel, faculty: &Faculty) -> u32 {
        let ratio = &level.students_per_teacher;
        self.rng.u32(faculty.teachers * ratio.start()..=faculty.teachers * ratio.end())
    }

    /// Draws a count between `total` divided by the upper and by the lower bound of `ratio`.
    fn share(&mut self, total: u32, ratio: CountRange) -> u32 {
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
struct DepartmentWriter {
    bytes: Vec<u8>,
    /// The department's part of its IRIs and addresses, such as `Department0.University0.edu`.
    domain: String,
}

impl DepartmentWriter {
    fn class(&mut self, subject: Entity, class: &str) {
        self.node(subject);
        self.push([" <", RDF_TYPE, "> <", ONTOLOGY, class, "> .\n"]);
    }

    fn link(&mut self, subject: Entity, predicate: &str, object: Entity) {
        self.start(subject, predicate);
        self.node(object);
        self.push([" .\n"]);
    }

    fn literal(&mut self, subject: Entity, predicate: &str, value: NumberedName) {
        self.start(subject, predicate);
        self.name("\"", value);
        self.push(["\" .\n"]);
    }

    /// Writes the `rdf:type` and `name` triples of `subject`.
    fn introduce(&mut self, subject: Entity, name: NumberedName) {
        self.class(subject, name.0);
        self.literal(subject, "name", name);
    }

    fn contact(&mut self, person: NumberedName) {
        self.start(Entity::Local(person), "emailAddress");
        self.name("\"", person);
        self.domain("@");
        self.push(["\" .\n"]);
        self.start(Entity::Local(person), "telephone");
        self.push(["\"xxx-xxx-xxxx\" .\n"]);
    }

    fn start(&mut self, subject: Entity, predicate: &str) {
        self.node(subject);
        self.push([" <", ONTOLOGY, predicate, "> "]);
    }

    fn node(&mut self, node: Entity) {
        const OPEN: &str = "<http://www.";
        match node {
            Entity::University(number) => {
                self.name(OPEN, NumberedName("University", number));
                self.push([".edu"]);
            }
            Entity::Department => self.domain(OPEN),
            Entity::Local(name) => {
                self.domain(OPEN);
                self.name("/", name);
            }
            Entity::Publication(author, number) => {
                self.domain(OPEN);
                self.name("/", author);
                self.name("/", NumberedName("Publication", number));
            }
        }
        self.push([">"]);
    }

    fn name(&mut self, before: &str, NumberedName(word, number): NumberedName) {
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

    // These tests compare with `assert!`, since `assert_eq!` would print megabytes on failure.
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
