//! SHACL: validating the data, and the option that guards writes with shapes.

use std::io::{Cursor, Read};
use std::path::Path;

use super::{Engine, Options, RequestKind, Session, ValidationReport};
use crate::error::Result;
use crate::io::{DataFormat, DataSource, ParseOptions, ReadOptions};
use crate::warning::Warnings;

impl Options {
    /// Refuses each write after which the data would not conform to the SHACL shapes in `file`, as `--shapes` does. The
    /// error has the kind [`Invalid`](crate::ErrorKind::Invalid), and the [report](crate::Error::report).
    #[must_use]
    pub fn shapes(mut self, file: impl AsRef<Path>) -> Self {
        self.shapes = Some(file.as_ref().to_owned());
        self
    }
}

impl Engine {
    /// Checks the default graph, as queries see it, against the SHACL shapes in `file`, which may be in any RDF format.
    pub fn validate(&self, file: impl AsRef<Path>) -> Result<ValidationReport> {
        self.validate_source(DataSource::Path(file.as_ref().to_owned()), self.state.read_options.clone())
    }

    /// Like [`Self::validate`], for the shapes that `reader` gives.
    ///
    /// ```
    /// let engine = adhash::Engine::open(adhash::Options::new())?;
    /// engine.update("INSERT DATA { <urn:ada> a <urn:Person> }")?;
    /// let shapes = "PREFIX sh: <http://www.w3.org/ns/shacl#>
    ///               [] sh:targetClass <urn:Person> ; sh:property [ sh:path <urn:name> ; sh:minCount 1 ] .";
    /// let report = engine.validate_reader(adhash::DataFormat::Turtle, shapes.as_bytes())?;
    /// assert_eq!(report.results()[0].focus_node().to_string(), "<urn:ada>");
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn validate_reader(&self, format: DataFormat, mut reader: impl Read) -> Result<ValidationReport> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes)?;
        let source = DataSource::Reader { name: "the shapes".into(), reader: Box::new(Cursor::new(bytes)) };
        self.validate_source(source, ReadOptions { format: Some(format), ..self.state.read_options.clone() })
    }

    fn validate_source(&self, source: DataSource, options: ReadOptions) -> Result<ValidationReport> {
        let (_listed, engine) = self.listed(RequestKind::Query, "validate");
        let (report, warnings) = engine.run_blocking(async move |session| {
            let shapes = session.read_shapes(vec![source], &options).await?;
            session.view().validate(&shapes).await
        })?;
        self.state.on_warning.report(&warnings);
        Ok(report)
    }
}

impl Session {
    /// Reads shapes as `options` read data, but never leniently: a constraint that is skipped would pass in silence.
    pub(crate) async fn read_shapes(
        &self,
        sources: Vec<DataSource>,
        options: &ReadOptions,
    ) -> Result<std::rc::Rc<crate::shacl::Shapes>> {
        let file =
            if let [DataSource::Path(path)] = &sources[..] { Some(path.display().to_string()) } else { None };
        let options = ReadOptions {
            graph: None,
            parsing: ParseOptions { is_lenient: false, ..options.parsing },
            ..options.clone()
        };
        self.0
            .read_shapes(sources, &options)
            .await
            .map_err(|error| file.into_iter().fold(error, crate::Error::in_source))
    }

    /// Guards all later commits with the shapes in `file`.
    pub(crate) async fn guard_with(&self, file: &Path, options: &ReadOptions) -> Result<()> {
        let shapes = self
            .read_shapes(
                vec![DataSource::Path(file.into())],
                &ReadOptions { format: None, ..options.clone() },
            )
            .await?;
        shapes.warnings.log();
        self.0.guard_with(shapes);
        Ok(())
    }

    /// Checks the data against the shapes that guard it; `None` if none do.
    pub(crate) async fn validate_with_guard(&self) -> Result<Option<(ValidationReport, Warnings)>> {
        let Some(shapes) = self.0.guarding_shapes() else { return Ok(None) };
        self.view().validate(&shapes).await.map(Some)
    }
}
