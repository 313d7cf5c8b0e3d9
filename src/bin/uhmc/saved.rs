//! The model of a saved run, recorded as the words that named it.
//!
//! Options are promised for good, so a later release reads these words as this one does.

use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use unbiased_hmc::Model;
use unbiased_hmc::internal::{ModelLine, saved_model_line};

use crate::model::ModelArguments;
use crate::status::{BAD_INPUT, Stop};

fn model_command() -> Command {
    ModelArguments::augment_args(Command::new("uhmc resume DIR --").no_binary_name(true))
}

fn from_here(arguments: Vec<String>) -> ModelLine {
    let directory = std::env::current_dir().unwrap_or_default();
    ModelLine { arguments, directory: directory.to_string_lossy().into_owned() }
}

/// MODEL and its options, out of a subcommand's arguments.
pub fn model_line(matches: &ArgMatches) -> ModelLine {
    let mut words = Vec::new();
    for option in model_command().get_arguments() {
        let id = option.get_id().as_str();
        if matches.value_source(id) != Some(ValueSource::CommandLine) {
            continue;
        }
        let values = matches.get_raw(id).into_iter().flatten().map(|value| value.to_string_lossy());
        words.extend(values.map(|value| match option.get_long() {
            None => value.into_owned(),
            Some(name) if option.get_action().takes_values() => format!("--{name}={value}"),
            Some(name) => format!("--{name}"),
        }));
    }
    from_here(words)
}

/// The model that `given` names, or else the one that the run in `directory` recorded.
pub fn model(directory: &Path, given: Vec<String>) -> Result<(Model, ModelLine), Stop> {
    let recorded = saved_model_line(directory)?;
    if !given.is_empty() {
        return Ok((load(&given)?, from_here(given)));
    }
    let remedy = format!("name the model with `uhmc resume {} -- MODEL [OPTIONS]`", directory.display());
    let line = recorded.ok_or_else(|| {
        Stop::input(format!(
            "{}: a program began this run; resume it there, or {remedy}",
            directory.display()
        ))
    })?;
    // Where the first directory is gone, the data have most likely moved along with the run.
    let way_back =
        std::env::current_dir().ok().filter(|_| std::env::set_current_dir(&line.directory).is_ok());
    let model = load(&line.arguments);
    if let Some(here) = way_back {
        let lost = |cause| Stop::input(format!("cannot return to {}: {cause}", here.display()));
        std::env::set_current_dir(&here).map_err(lost)?;
    }
    let message = |stop: &Stop| {
        format!(
            "{}; the run began in {}, and if its files have moved, {remedy}",
            stop.message, line.directory
        )
    };
    Ok((model.map_err(|stop| Stop { message: message(&stop), ..stop })?, line))
}

/// Adds to a failure or an interruption that the run can be resumed, if it can.
pub fn advise(mut stop: Stop, directory: Option<&Path>) -> Stop {
    let has_run = |directory: &&Path| saved_model_line(directory).is_ok();
    if let Some(directory) = directory.filter(|_| stop.status != BAD_INPUT).filter(has_run) {
        stop.message += &format!("; `uhmc resume {}` goes on from here", directory.display());
    }
    stop
}

fn load(words: &[String]) -> Result<Model, Stop> {
    let matches = model_command().try_get_matches_from(words);
    let arguments =
        matches.and_then(|matches| ModelArguments::from_arg_matches(&matches)).map_err(|cause| {
            let text = cause.to_string();
            let first_paragraph = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            Stop::input(format!(
                "the model: {}",
                Vec::from_iter(first_paragraph.split_whitespace()).join(" ")
            ))
        })?;
    arguments.load()
}
