//! The names that scripts rely on. A release may add to these lists, and never take from them.

use std::collections::BTreeSet;

use serde_json::Value;
use unbiased_hmc::{Error, Model, Plan, Summary};

use crate::command::Folder;

const MODEL_OPTIONS: &str = "--data --init --given --variables --include-path --response --interactions \
    --no-standardize --grid --window --prior-mean --prior-variance --length-scale --dim";
const PLACE_OPTIONS: &str = "--backend=auto,gpu,cpu,reference --device --threads";
const SETTING_OPTIONS: &str = "--replicates --target-se --seed --max-iterations --preset=paper --plan \
    --kernel=hmc,mala,rwmh --step-size --leapfrog-steps --jitter --kappa --rwmh-scale --rwmh-probability \
    --rwmh-schedule=instead,after,before --rwmh-coupling=reflection,rejection --mala-threshold \
    --metric=identity,model,diagonal,low-rank,dense --lag -k -m --no-control-variates --no-reparameterise \
    --draws --width --integrator=leapfrog,turning";

const SETTINGS: &str = "settings.kernel,step_size,leapfrog_steps,jitter,kappa,rwmh_scale,rwmh_probability,\
    rwmh_schedule,rwmh_coupling,mala_threshold,metric,lag,k,m,max_iterations,control_variates,\
    reparameterise,step_refinements,independent_proposals,width,integrator";
const MEETINGS: &str = "format backend device seed replicates partial unmet unbiased warnings notes \
    acceptance_rate divergences non_finite_proposals seconds meeting_time.mean,mean_se,median,q90,max \
    distance.burn_in,iterations,total_variation,total_variation_se,wasserstein,wasserstein_se \
    cost.transitions_per_replicate,gradients,tuning_gradients,depth draws.count,total_variation";
const ESTIMATES: &str = "estimates.name,mean,mean_se,mean_interval,second_moment,second_moment_se,sd,sd_se,\
    effective_sample_size estimates.quantiles.probability,value,se \
    estimates.histogram.edges,probability,probability_se";

/// The words of `lists`, where `a.b,c` stands for `a.b` and `a.c`, and `a=b,c` for `a=b` and `a=c`.
fn names(lists: &[&str]) -> BTreeSet<String> {
    let expand = |word: &str| {
        let (stem, endings) = word.split_at(word.rfind(['.', '=']).map_or(0, |at| at + 1));
        endings.split(',').map(|ending| format!("{stem}{ending}")).collect::<Vec<_>>()
    };
    lists.iter().flat_map(|list| list.split_whitespace()).flat_map(expand).collect()
}

/// The options that a help text lists, each with its possible values.
fn options(help: &str) -> BTreeSet<String> {
    let mut entries = String::new();
    for line in help.lines() {
        let text = line.trim_start();
        // A wrapped description is indented further than an option.
        let starts_entry = text.starts_with('-') && line.len() - text.len() <= 6;
        entries += &format!("{}{text}", if starts_entry { '\n' } else { ' ' });
    }
    let with_values = |entry: &str| {
        let option = entry.split(' ').next().unwrap();
        let values = entry.split_once("[possible values: ").and_then(|(_, rest)| rest.split_once(']'));
        values.map_or(option.to_owned(), |(values, _)| format!("{option}={}", values.replace(' ', "")))
    };
    let entries = entries.lines().skip(1).filter(|entry| !entry.starts_with("-h,"));
    entries.flat_map(|entry| names(&[&with_values(entry)])).collect()
}

/// The paths to a value's leaves. An array stands for its first element.
fn fields(value: &Value, path: &str) -> BTreeSet<String> {
    match value {
        Value::Object(object) => {
            object.iter().flat_map(|(key, value)| fields(value, &format!("{path}{key}."))).collect()
        }
        Value::Array(items) if !items.is_empty() => fields(&items[0], path),
        _ => BTreeSet::from([path.trim_end_matches('.').to_owned()]),
    }
}

#[test]
fn the_options() {
    let folder = Folder::with(&[]);
    let sampling = [MODEL_OPTIONS, PLACE_OPTIONS, SETTING_OPTIONS, "--output --shard --all"].join(" ");
    for (command, own) in [
        ("run", format!("{sampling} --profile")),
        ("evidence", format!("{sampling} --profile")),
        ("meet", format!("{sampling} --profile")),
        ("tune", [MODEL_OPTIONS, PLACE_OPTIONS, SETTING_OPTIONS, "--output --evidence"].join(" ")),
        ("density", [MODEL_OPTIONS, PLACE_OPTIONS, "--at"].join(" ")),
        ("resume", [PLACE_OPTIONS, "--replicates --max-iterations --all"].join(" ")),
        ("merge", "--output --all".into()),
        ("report", String::new()),
        ("draws", String::new()),
        ("generate", [MODEL_OPTIONS, "--output --seed"].join(" ")),
        ("devices", "--check".into()),
    ] {
        let help = folder.run(&format!("{command} --help")).output;
        assert_eq!(options(&help), names(&[&own, "--json"]), "{command}");
    }
    assert_eq!(options(&folder.run("check --help").output), names(&["--include-path --json"]));
}

#[test]
fn the_json_and_the_tables() {
    let folder = Folder::with(&[("at.json", b"[[0]]")]);
    for (line, expected) in [
        ("run gaussian --dim 1 --output run", &[MEETINGS, SETTINGS, ESTIMATES][..]),
        ("meet gaussian --dim 1", &[MEETINGS, SETTINGS]),
        ("tune gaussian --dim 1 --output plan.json", &["format replicates unbiased warnings", SETTINGS]),
        ("density gaussian --dim 1 --at at.json", &["log_density gradient"]),
        ("draws run", &["format files count total_variation unbiased warnings"]),
        ("report run", &["format report"]),
        ("devices", &["format auto adapters.name,api,software"]),
    ] {
        assert_eq!(fields(&folder.json(line), ""), names(expected), "{line}");
    }
    for (file, header) in [
        (
            "summary.csv",
            "name,mean,mean_se,mean_low,mean_high,second_moment,second_moment_se,sd,sd_se,\
             q5,q5_se,q50,q50_se,q95,q95_se,effective_sample_size",
        ),
        ("meeting_times.csv", "replicate,meeting_time,met"),
    ] {
        let table = std::fs::read_to_string(folder.0.path().join("run").join(file)).unwrap();
        assert_eq!(table.lines().next(), Some(header));
    }
}

// A private field could take these traits away unseen.
const _: () = {
    const fn crosses_threads<T: Send + Sync + Clone + 'static>() {}
    crosses_threads::<(Model, Plan, Summary, Error)>();
};
