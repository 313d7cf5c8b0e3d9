//! Stan programs, compiled with their data to the model graph.
//!
//! The stages: `syntax` parses, `check` checks names and types, `machine` runs the program once on
//! the scalars of `graph::tape`, with `constraint` and `library`, and that record is rolled into arrays
//! and loops. `compile` drives them.

mod check;
mod compile;
mod constraint;
mod context;
mod data;
mod generator;
mod given;
mod halt;
mod instance;
mod library;
mod machine;
mod priors;
mod randomness;
mod selection;
mod solve;
mod source;
mod starts;
mod syntax;
#[cfg(test)]
mod tests;
mod value;

use std::path::{Path, PathBuf};

use crate::base::error::{Error, Result};
use crate::base::text::read_text;
use crate::model::Model;
use data::Values;

/// Room for the deepest nesting that the parser and the interpreter allow, in any build.
const STACK_BYTES: usize = 64 << 20;

/// A Stan program and its data.
///
/// ```
/// use unbiased_hmc::{Sampler, models::Stan};
///
/// let model = Stan::text(
///     "data { int N; array[N] int y; }
///      parameters { real<lower=0, upper=1> p; }
///      model { y ~ bernoulli(p); }",
/// )
/// .data_json(r#"{"N": 4, "y": [1, 0, 1, 1]}"#)
/// .compile()?;
/// let summary = Sampler::new(&model).run()?;
/// let p = summary.estimate("p").unwrap();
/// assert!((p.mean - 4.0 / 6.0).abs() < 4.0 * p.mean_se);
/// # Ok::<(), unbiased_hmc::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Stan {
    program: Input,
    data: Option<Input>,
    given: Vec<Input>,
    inits: Vec<Input>,
    init_radius: Option<f64>,
    include_folders: Vec<PathBuf>,
    /// Its `#include` files, where they were read on another machine.
    pub(crate) carried: Vec<source::Included>,
    variables: Option<Vec<String>>,
}

#[derive(Debug, Clone)]
enum Input {
    File(PathBuf),
    Text(String),
    /// What to call it in messages, and its text.
    Named(String, String),
}

pub(crate) struct VariableNames {
    pub data: Vec<String>,
    pub outputs: Vec<String>,
}

impl Input {
    /// What to call it in messages, and its text.
    fn read(&self, what: &str) -> Result<(String, String)> {
        match self {
            Self::File(path) => Ok((path.display().to_string(), read_text(path)?)),
            Self::Text(text) => Ok((what.into(), text.clone())),
            Self::Named(name, text) => Ok((name.clone(), text.clone())),
        }
    }

    fn values(&self, what: &str) -> Result<Values> {
        self.read(what).and_then(|(name, text)| Values::parse(&name, &text))
    }
}

impl Stan {
    /// The program in a file.
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::new(Input::File(path.as_ref().into()))
    }

    /// The program itself.
    pub fn text(program: impl Into<String>) -> Self {
        Self::new(Input::Text(program.into()))
    }

    fn new(program: Input) -> Self {
        Self {
            program,
            data: None,
            given: Vec::new(),
            inits: Vec::new(),
            init_radius: None,
            include_folders: Vec::new(),
            carried: Vec::new(),
            variables: None,
        }
    }

    /// The data, from a file in CmdStan's JSON format or in R's dump format.
    pub fn data_file(self, path: impl AsRef<Path>) -> Self {
        Self { data: Some(Input::File(path.as_ref().into())), ..self }
    }

    /// The data, in CmdStan's JSON format.
    pub fn data_json(self, json: impl Into<String>) -> Self {
        Self { data: Some(Input::Text(json.into())), ..self }
    }

    /// Starting values for some or all parameters, on their own scale, from a JSON file.
    pub fn init_file(self, path: impl AsRef<Path>) -> Self {
        self.init_files(&[path.as_ref().into()])
    }

    /// Starting values for some or all parameters, on their own scale, in JSON.
    pub fn init_json(self, json: impl Into<String>) -> Self {
        self.init_texts([json.into()])
    }

    /// Starts each unconstrained parameter within `radius` of 0, as Stan's `init` does with a number. The default is 2.
    pub fn init_radius(self, radius: f64) -> Self {
        Self { inits: Vec::new(), init_radius: Some(radius), ..self }
    }

    pub(crate) fn init_files(self, paths: &[PathBuf]) -> Self {
        Self { inits: paths.iter().cloned().map(Input::File).collect(), ..self }
    }

    pub(crate) fn init_texts(self, texts: impl IntoIterator<Item = String>) -> Self {
        Self { inits: texts.into_iter().map(Input::Text).collect(), ..self }
    }

    /// Gives each pair one of these data files, such as imputations, for the variables that the other data lack.
    /// A run then estimates the average of those posteriors. Only real numbers may differ between the files.
    pub fn given_files(self, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Self { given: paths.into_iter().map(|path| Input::File(path.as_ref().into())).collect(), ..self }
    }

    /// The same from the names and the texts of such files.
    pub(crate) fn given_texts(self, texts: Vec<(String, String)>) -> Self {
        Self { given: texts.into_iter().map(|(name, text)| Input::Named(name, text)).collect(), ..self }
    }

    /// Another folder to search for `#include` files, before that of the file that includes them.
    pub fn include_path(mut self, folder: impl AsRef<Path>) -> Self {
        self.include_folders.push(folder.as_ref().into());
        self
    }

    /// Estimates only these variables, such as `beta`, or elements, such as `beta[2]`.
    pub fn variables(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { variables: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Reads the files, and compiles the program with its data.
    pub fn compile(&self) -> Result<Model> {
        on_large_stack(|| {
            let checked = self.checked()?;
            let data = self.data.as_ref().map(|data| data.values("the data")).transpose()?;
            let read = |inputs: &[Input], what| {
                inputs.iter().map(|input| input.values(what)).collect::<Result<Vec<_>>>()
            };
            let instance = instance::Instance::new(checked, data, &read(&self.given, "the given data")?)?;
            let start = instance.start(&read(&self.inits, "the starting values")?, self.init_radius)?;
            compile::compile(instance, start, self.variables.as_deref())
        })
    }

    /// Also checks the program's syntax, names and types, and that all it calls is supported. It reads no data.
    pub(crate) fn variable_names(&self) -> Result<VariableNames> {
        on_large_stack(|| {
            let checked = self.checked()?;
            let name = |declaration: &syntax::Declaration| checked.name(declaration.name.symbol).to_owned();
            let data = syntax::declarations(&checked.program.data).map(name).collect();
            Ok(VariableNames { data, outputs: checked.program.outputs().map(name).collect() })
        })
    }

    /// The files that it includes, for [`carried`](Self::carried).
    #[cfg(feature = "python")]
    pub(crate) fn included(&self) -> Result<Vec<source::Included>> {
        let (name, text) = self.program.read("the program")?;
        on_large_stack(|| Ok(syntax::parse(&name, text, &self.include_folders, &[])?.1.into_included()))
    }

    fn checked(&self) -> Result<check::Checked> {
        let (name, text) = self.program.read("the program")?;
        let (program, sources) = syntax::parse(&name, text, &self.include_folders, &self.carried)?;
        check::Checked::new(program, sources)
    }
}

/// For work that runs a program.
pub(crate) fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let thread =
            thread.map_err(|cause| Error::failure(format!("cannot start the compiler's thread: {cause}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
