//! The `uhmc` command.

mod arguments;
mod devices;
mod interrupt;
mod memory;
mod model;
mod progress;
mod saved;
mod table;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use arguments::{Cli, Command, Job, Resume, SavedJob, Style};
use clap::{ArgMatches, CommandFactory, FromArgMatches};
use unbiased_hmc::{ErrorKind, Model, Sampler, Summary};

const FAILURE: u8 = 1;
const BAD_INPUT: u8 = 2;
const UNTRUSTED: u8 = 3;
const INTERRUPTED: u8 = 130;

/// Why the command stops early.
struct Stop {
    status: u8,
    message: String,
}

impl Stop {
    fn input(message: impl Into<String>) -> Self {
        Self { status: BAD_INPUT, message: message.into() }
    }
}

impl From<unbiased_hmc::Error> for Stop {
    fn from(error: unbiased_hmc::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Input => BAD_INPUT,
            ErrorKind::Interrupted => INTERRUPTED,
            _ => FAILURE,
        };
        Self { status, message: error.to_string() }
    }
}

fn main() -> ExitCode {
    // Outside a desktop session, Mesa's layer for choosing a display's GPU prints errors of its own.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet to read the environment.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    let matches = Cli::command().get_matches();
    let command = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command;
    let own_matches = matches.subcommand().map_or(&matches, |(_, own)| own);
    ExitCode::from(execute(command, own_matches).unwrap_or_else(|stop| {
        say("error", &stop.message);
        stop.status
    }))
}

fn execute(command: Command, matches: &ArgMatches) -> Result<u8, Stop> {
    match command {
        Command::Run(job) => sample(&job, matches, |sampler| sampler.run()),
        Command::Meet(job) => sample(&job, matches, |sampler| sampler.meet()),
        Command::Resume(arguments) => resume(&arguments),
        Command::Merge { shards, output, style } => show(&unbiased_hmc::merge(shards, output)?, &style, &[]),
        Command::Report { directory, json } => report(&directory, json).map(|()| 0),
        Command::Tune { job, output } => tune(&job, &output),
        Command::Density { model, place, at, .. } => {
            let (model, points) = (load(&model)?, read_points(&at)?);
            let in_file = |error: unbiased_hmc::Error| match points
                .iter()
                .any(|point| point.len() != model.dimension())
            {
                true => Stop::input(format!("{}: {error}", at.display())),
                false => error.into(),
            };
            print_json(&place.apply(Sampler::new(&model)).density(&points).map_err(in_file)?).map(|()| 0)
        }
        Command::Devices { check: false, json } => devices::list(json).map(|()| 0),
        Command::Devices { check: true, json } => devices::check(json).map(|()| 0),
    }
}

fn load(arguments: &model::ModelArguments) -> Result<Model, Stop> {
    let model = arguments.load()?;
    model.notes().iter().for_each(|note| say("note", note));
    Ok(model)
}

/// Does `work` with the sampler, under a progress bar and until Ctrl-C.
fn attend<T>(sampler: Sampler, work: impl Fn(&Sampler) -> unbiased_hmc::Result<T>) -> Result<T, Stop> {
    let (bar, interrupted) = (progress::Bar::new(), interrupt::catch());
    Ok(work(&sampler.stop_on(&interrupted).on_progress(|progress| bar.show(progress)))?)
}

fn sample(
    arguments: &SavedJob,
    matches: &ArgMatches,
    work: impl Fn(&Sampler) -> unbiased_hmc::Result<Summary>,
) -> Result<u8, Stop> {
    let started = Instant::now();
    let model = load(&arguments.job.model)?;
    let outcome = attend(arguments.sampler(&model)?.model_line(saved::model_line(matches)), work);
    let mut summary = outcome.map_err(|stop| saved::advise(stop, arguments.output.as_deref()))?;
    summary.seconds = started.elapsed().as_secs_f64();
    show(&summary, &arguments.job.style, model.notes())
}

fn resume(arguments: &Resume) -> Result<u8, Stop> {
    let (started, directory) = (Instant::now(), &arguments.directory);
    let (model, line) = saved::model(directory, arguments.model.clone())?;
    let outcome = attend(arguments.sampler(&model).model_line(line), |sampler| sampler.resume(directory));
    let mut summary = outcome.map_err(|stop| saved::advise(stop, Some(directory)))?;
    summary.seconds = started.elapsed().as_secs_f64();
    show(&summary, &arguments.style, model.notes())
}

fn report(directory: &Path, json: bool) -> Result<(), Stop> {
    let path = unbiased_hmc::report(directory)?;
    if json {
        return print_json(&serde_json::json!({ "format": 1, "report": path.to_string_lossy() }));
    }
    print(&format!("Wrote {}\n", path.display()))
}

/// Prints a result and those of its notes that were not `said` before, and gives the exit status.
fn show(summary: &Summary, style: &Style, said: &[String]) -> Result<u8, Stop> {
    if style.json {
        print_json(summary)?
    } else {
        print(&table::summary(summary, style.all))?
    }
    let notes = summary.notes.iter().filter(|note| !said.contains(note));
    notes.chain(&summary.repairs).for_each(|note| say("note", note));
    let status = warn(&summary.warnings, summary.unbiased);
    Ok(if summary.partial { INTERRUPTED } else { status })
}

fn tune(job: &Job, output: &Path) -> Result<u8, Stop> {
    let folder = output.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if !folder.is_dir() || output.is_dir() {
        return Err(Stop::input(format!(
            "{}: cannot write a plan there; name a file in a folder that exists",
            output.display()
        )));
    }
    if output.metadata().is_ok_and(|file| file.len() > 0) && unbiased_hmc::Plan::load(output).is_err() {
        return Err(Stop::input(format!(
            "{}: the file exists and is not a plan; choose another name, or remove it",
            output.display()
        )));
    }
    let plan = attend(job.sampler(&load(&job.model)?)?, |sampler| sampler.tune())?;
    plan.save(output)?;
    if job.style.json {
        print_json(&serde_json::json!({
            "format": 1, "replicates": plan.replicates(), "unbiased": plan.unbiased(), "warnings": plan.warnings(), "settings": plan.settings(),
        }))?;
    } else {
        print(&format!(
            "{}\nSaved a plan for {} pairs to {}\n",
            table::settings(&plan.settings()),
            plan.replicates(),
            output.display()
        ))?;
    }
    Ok(warn(&plan.warnings(), plan.unbiased()))
}

fn read_points(path: &Path) -> Result<Vec<Vec<f64>>, Stop> {
    serde_json::from_str(&unbiased_hmc::read_text(path)?).map_err(|cause| {
        Stop::input(format!(
            "{}: {cause}; give a JSON array of points, such as [[0.5, 1], [0, 2]]",
            path.display()
        ))
    })
}

fn warn(warnings: &[String], unbiased: bool) -> u8 {
    warnings.iter().for_each(|warning| say("warning", warning));
    if unbiased { 0 } else { UNTRUSTED }
}

fn say(kind: &str, message: &str) {
    // With standard error closed, there is no one to tell.
    drop(writeln!(std::io::stderr(), "{kind}: {}", table::printable_lines(message)));
}

fn print_json(value: &impl serde::Serialize) -> Result<(), Stop> {
    print(&(serde_json::to_string(value).expect("the output has only strings for keys") + "\n"))
}

/// A reader that has seen enough, such as `head`, is no failure.
fn print(text: &str) -> Result<(), Stop> {
    let mut output = std::io::stdout().lock();
    match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Stop { status: FAILURE, message: format!("cannot write the result: {cause}") })
        }
        _ => Ok(()),
    }
}
