//! Stan programs, compiled with their data to the model graph.
//!
//! The stages: `syntax` parses, `check` checks names and types, `machine` runs the program once on
//! the scalars of `trace`, with `constraint` and `library`, and `roll` turns that record into arrays
//! and loops. `compile` drives them.

mod check;
mod compile;
mod constraint;
mod context;
mod data;
mod generator;
mod halt;
mod instance;
mod library;
mod machine;
mod randomness;
mod roll;
mod selection;
mod solve;
mod source;
mod syntax;
#[cfg(test)]
mod tests;
mod trace;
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
    init: Option<Input>,
    include_folders: Vec<PathBuf>,
    /// Its `#include` files, where they were read on another machine.
    pub(crate) carried: Vec<source::Included>,
    variables: Option<Vec<String>>,
}

#[derive(Debug, Clone)]
enum Input {
    File(PathBuf),
    Text(String),
}

impl Input {
    /// What to call it in messages, and its text.
    fn read(&self, what: &str) -> Result<(String, String)> {
        match self {
            Self::File(path) => Ok((path.display().to_string(), read_text(path)?)),
            Self::Text(text) => Ok((what.into(), text.clone())),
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
            init: None,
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
        Self { init: Some(Input::File(path.as_ref().into())), ..self }
    }

    /// Starting values for some or all parameters, on their own scale, in JSON.
    pub fn init_json(self, json: impl Into<String>) -> Self {
        Self { init: Some(Input::Text(json.into())), ..self }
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
            let init = self.init.as_ref().map(|init| init.values("the starting values")).transpose()?;
            compile::compile(
                instance::Instance::new(checked, data)?,
                init.as_ref(),
                self.variables.as_deref(),
            )
        })
    }

    /// Checks the program's syntax, names and types, and that all it calls is supported. It reads no data.
    pub(crate) fn check(&self) -> Result<()> {
        on_large_stack(|| self.checked().map(drop))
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
