//! The `uhmc` command.

mod arguments;
mod check;
mod devices;
mod draws;
mod interrupt;
mod memory;
mod model;
mod output;
mod progress;
mod saved;
mod status;
mod table;
mod wording;

use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use arguments::{Cli, Command, Job, Place, Resume, SavedJob, Style};
use clap::{ArgMatches, CommandFactory, FromArgMatches};
use output::{print, print_json, say};
use status::{INTERRUPTED, Stop, UNTRUSTED};
use unbiased_hmc::internal::{Profile, for_evidence, profile, read_text, with_model_line};
use unbiased_hmc::{Model, Sampler, Summary};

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
        Command::Evidence(job) => sample(&job, matches, |sampler| sampler.evidence()),
        Command::Meet(job) => sample(&job, matches, |sampler| sampler.meet()),
        Command::Resume(arguments) => resume(&arguments),
        Command::Merge { shards, output, style } => {
            show(&unbiased_hmc::merge(shards, output)?, None, &style, &[])
        }
        Command::Report { directory, json } => report(&directory, json).map(|()| 0),
        Command::Draws(source) => source.run(),
        Command::Generate(generate) => generate.run(),
        Command::Tune { job, output, json, evidence } => tune(&job, &output, json, evidence),
        Command::Density { model, place, at, .. } => density(&model.load()?, &place, &at).map(|()| 0),
        Command::Check(check) => check.run().map(|()| 0),
        Command::Devices { check: false, json } => devices::list(json).map(|()| 0),
        Command::Devices { check: true, json } => devices::check(json).map(|()| 0),
    }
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
    let (outcome, profile) = profile(|| -> Result<_, Stop> {
        let model = arguments.job.load()?;
        let outcome = attend(with_model_line(arguments.sampler(&model)?, saved::model_line(matches)), work);
        Ok((outcome.map_err(|stop| saved::advise(stop, arguments.output.as_deref()))?, model))
    });
    let (mut summary, model) = outcome?;
    summary.seconds = started.elapsed().as_secs_f64();
    show(&summary, arguments.profile.then_some(&profile), &arguments.style, model.notes())
}

fn resume(arguments: &Resume) -> Result<u8, Stop> {
    let (started, directory) = (Instant::now(), &arguments.directory);
    let (model, line) = saved::model(directory, arguments.model.clone())?;
    let outcome =
        attend(with_model_line(arguments.sampler(&model), line), |sampler| sampler.resume(directory));
    let mut summary = outcome.map_err(|stop| saved::advise(stop, Some(directory)))?;
    summary.seconds = started.elapsed().as_secs_f64();
    show(&summary, None, &arguments.style, model.notes())
}

fn report(directory: &Path, json: bool) -> Result<(), Stop> {
    let path = unbiased_hmc::report(directory)?;
    if json {
        return print_json(&serde_json::json!({ "format": 1, "report": path.to_string_lossy() }));
    }
    print(&format!("Wrote {}\n", path.display()))
}

/// Prints a result and those of its notes that were not `said` before, and gives the exit status.
fn show(summary: &Summary, profile: Option<&Profile>, style: &Style, said: &[String]) -> Result<u8, Stop> {
    #[derive(serde::Serialize)]
    struct Shown<'a> {
        #[serde(flatten)]
        summary: &'a Summary,
        #[serde(skip_serializing_if = "Option::is_none")]
        profile: Option<&'a Profile>,
    }
    if style.json {
        print_json(&Shown { summary, profile })?
    } else {
        print(&(table::summary(summary, style.all) + &profile.map(table::profile).unwrap_or_default()))?
    }
    let notes = summary.notes.iter().filter(|note| !said.contains(note));
    notes.chain(&summary.repairs).for_each(|note| say("note", note));
    Ok(verdict(summary))
}

/// Says the warnings, and gives the exit status.
fn verdict(summary: &Summary) -> u8 {
    let status = warn(&summary.warnings, summary.unbiased);
    if summary.partial { INTERRUPTED } else { status }
}

fn tune(job: &Job, output: &Path, json: bool, evidence: bool) -> Result<u8, Stop> {
    let folder = output.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if !folder.is_dir() || output.is_dir() {
        return Err(Stop::input(format!(
            "{}: cannot write a plan there; name a file in a directory that exists",
            output.display()
        )));
    }
    if output.metadata().is_ok_and(|file| file.len() > 0) && unbiased_hmc::Plan::load(output).is_err() {
        return Err(Stop::input(format!(
            "{}: the file exists and is not a plan; choose another name, or remove it",
            output.display()
        )));
    }
    let model = job.load()?;
    let sampler = job.sampler(&model)?;
    let plan = attend(if evidence { for_evidence(sampler) } else { sampler }, |sampler| sampler.tune())?;
    plan.save(output)?;
    if json {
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

fn density(model: &Model, place: &Place, at: &Path) -> Result<(), Stop> {
    let points = read_points(at)?;
    match place.apply(Sampler::new(model)).density(&points) {
        Err(error) if points.iter().any(|point| point.len() != model.dim()) => {
            Err(Stop::input(format!("{}: {error}", at.display())))
        }
        density => print_json(&density?),
    }
}

fn read_points(path: &Path) -> Result<Vec<Vec<f64>>, Stop> {
    serde_json::from_str(&read_text(path)?).map_err(|cause| {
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
