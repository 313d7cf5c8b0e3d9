//! The `uhmc` command, as a script or a person meets it.

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::Value;

use crate::common::{assert_within, numbers};

pub struct Folder(pub tempfile::TempDir);

pub struct Outcome {
    pub status: i32,
    pub output: String,
    pub errors: String,
}

impl Folder {
    pub fn with(files: &[(&str, &[u8])]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
        Self(folder)
    }

    pub fn run_with(&self, line: &str, environment: &[(&str, &str)]) -> Outcome {
        let mut command = cargo_bin_cmd!("uhmc");
        let ended = command
            .current_dir(&self.0)
            .envs(environment.iter().copied())
            .args(line.split(' '))
            .output()
            .unwrap();
        let [output, errors] = [ended.stdout, ended.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: ended.status.code().unwrap(), output, errors }
    }

    pub fn run(&self, line: &str) -> Outcome {
        self.run_with(line, &[])
    }

    pub fn json(&self, line: &str) -> Value {
        let outcome = self.run(&format!("{line} --json"));
        assert_eq!(outcome.status, 0, "{}", outcome.errors);
        serde_json::from_str(&outcome.output).unwrap()
    }
}

pub const LOANS: &str = "age,income,paid\n23,1.5,0\n35,2.25,1\n41,1.75,1\n29,3.5,0\n52,2.5,1\n33,1.25,0\n";

#[test]
fn the_json_tells_of_the_run() {
    let folder = Folder::with(&[]);
    let run = folder.json("run gaussian --dim 3 --preset paper --replicates 200 --seed 7 --backend cpu");
    let found = ["/format", "/backend", "/seed", "/replicates", "/unbiased", "/estimates/2/name"]
        .map(|field| run.pointer(field));
    assert_eq!(serde_json::json!(found), serde_json::json!([1, "cpu", 7, 200, true, "x[3]"]));
    assert_eq!(run["settings"]["m"], 10 * run["settings"]["k"].as_u64().unwrap());
    assert_within(
        run["estimates"][0]["mean"].as_f64().unwrap(),
        run["estimates"][0]["mean_se"].as_f64().unwrap(),
        0.0,
        "mean",
    );
    let meet = folder.json("meet gaussian --dim 3 --preset paper --replicates 200 --seed 7 --backend cpu");
    assert_eq!((meet.get("estimates"), &meet["meeting_time"]), (None, &run["meeting_time"]));
}

#[test]
fn a_profile_accounts_for_every_gradient_and_changes_no_result() {
    let folder = Folder::with(&[]);
    for backend in ["cpu", "gpu"] {
        let line = format!("run gaussian --dim 3 --backend {backend}");
        let (plain, profiled) = (folder.json(&line), folder.json(&format!("{line} --profile")));
        assert_eq!((plain.get("profile"), &plain["estimates"]), (None, &profiled["estimates"]));
        let profile = &profiled["profile"];
        let stages = profile["stages"].as_array().unwrap().iter();
        let gradients: u64 = stages.map(|stage| stage["gradients"].as_u64().unwrap()).sum();
        assert_eq!(gradients, profiled["cost"]["gradients"]);
        let counted = ["engines", "shaders", "dispatches", "round_trips"].map(|count| profile[count] != 0);
        assert_eq!(counted, [true, backend == "gpu", backend == "gpu", backend == "gpu"]);
    }
    assert!(folder.run("run banana --profile").output.contains("warming up"));
}

#[test]
fn a_run_on_a_gpu_compiles_once_for_each_map_and_never_for_a_metric() {
    let funnel =
        "parameters { real<lower=0> s; vector[5] a; } model { s ~ lognormal(0, 1); a ~ normal(0, s); }";
    let folder = Folder::with(&[("funnel.stan", funnel.as_bytes())]);
    // For the warm-up, for the pairs, and for the host's checks. The funnel's warm-up also tries some maps.
    for (model, engines) in [("gaussian --dim 3", 3..=3), ("funnel.stan", 4..=6)] {
        let profile = &folder.json(&format!("run {model} --backend gpu --profile"))["profile"];
        assert!(engines.contains(&profile["engines"].as_u64().unwrap()), "{model}: {}", profile["engines"]);
    }
}

#[test]
fn a_few_retries_do_not_lengthen_every_batch_of_a_gpu() {
    let folder = Folder::with(&[]);
    folder.run("tune banana --backend cpu --width 256 --output plan.json");
    let run = folder.json("run banana --plan plan.json --backend gpu --threads 1 --replicates 128 --profile");
    let stages = run["profile"]["stages"].as_array().unwrap();
    let pairs = stages.iter().find(|stage| stage["name"] == "running the pairs").unwrap();
    let [steps, trips] = ["steps", "round_trips"].map(|count| pairs["gpu"][count].as_f64().unwrap());
    let usual = run["settings"]["leapfrog_steps"].as_f64().unwrap() + 1.0;
    assert!(steps / trips < 1.5 * usual, "{steps} steps in {trips} trips of usually {usual}");
}

#[test]
fn a_table_fits_a_terminal() {
    let folder = Folder::with(&[("wide.csv", LOANS.replace("age", &"très long ".repeat(20)).as_bytes())]);
    for line in [
        "run gaussian --dim 302",
        "meet banana",
        "run logistic --data wide.csv --response paid --preset paper -k 9 -m 20 --step-size 0.1",
    ] {
        let output = folder.run(line).output;
        assert!(
            output.lines().all(|line| line.chars().count() <= 80)
                && (8..=24).contains(&output.lines().count()),
            "{output}"
        );
    }
    assert!(folder.run("run gaussian --dim 302 --all").output.contains("x[150]"));
}

#[test]
fn bad_usage_ends_with_status_2_and_the_cause() {
    let folder = Folder::with(&[
        ("gap.csv", LOANS.replace("2.25", "").as_bytes()),
        ("at.json", b"[[1, 2], [3]]"),
        ("loans.csv", LOANS.as_bytes()),
    ]);
    for (line, expected) in [
        ("run banana -k 5 -m 4", "k is 5 and m is 4"),
        ("run banana --step-size 0", "the step size is 0"),
        ("run banana --step-size NaN", "the step size is NaN"),
        ("run banana --step-size -1", "the step size is -1"),
        ("run banana --replicates 1", "replicates is 1"),
        ("run banana --lag 0", "the lag is 0"),
        ("run banana --threads 0", "threads is 0"),
        ("run banana --rwmh-probability 1.5", "from 0 to 1"),
        ("run banana --kernel mala --leapfrog-steps 3", "one leap-frog step"),
        ("run banana --target-se 1e-9", "ask for less precision"),
        ("run truncated-gaussian --kernel mala", "exact flow"),
        ("run banana --metric model", "no metric of its own"),
        ("run banana --device nothing-like-it", "choose from"),
        ("run banana --data loans.csv", "logistic and cox, not banana"),
        ("run bananas", "banana"),
        ("run gaussian --dim 99999999999", "from 1 to 100000"),
        ("run pines --grid 1000", "the grid is 1000"),
        ("run logistic --data loans.csv", "needs --response"),
        ("run logistic --data absent.csv --response paid", "absent.csv"),
        ("run logistic --data gap.csv --response paid", "gap.csv, line 3, column 2"),
        ("density banana --at at.json", "at.json: point 2 has 1 numbers"),
        ("density banana --at loans.csv", "loans.csv: expected value at line 1"),
        ("run banana --plan at.json", "not a whole plan"),
        ("tune banana --output loans.csv", "is not a plan"),
    ] {
        let outcome = folder.run(line);
        assert_eq!((outcome.status, outcome.output.as_str()), (2, ""), "{line}: {}", outcome.errors);
        assert!(outcome.errors.contains(expected), "{line}: {}", outcome.errors);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn too_little_memory_ends_with_status_1() {
    let script = "ulimit -v 600000 && exec \"$0\" run pines --grid 96 --backend cpu";
    let ended =
        std::process::Command::new("sh").args(["-c", script, env!("CARGO_BIN_EXE_uhmc")]).output().unwrap();
    assert_eq!(ended.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&ended.stderr).contains("too little memory"));
}

#[test]
fn unmet_pairs_end_with_status_3() {
    let outcome = Folder::with(&[]).run("run banana --preset paper --max-iterations 5 --json");
    let json: Value = serde_json::from_str(&outcome.output).unwrap();
    assert_eq!((outcome.status, &json["unbiased"], &json["unmet"]), (3, &false.into(), &json["replicates"]));
    assert!(outcome.errors.contains("had not met"));
}

#[test]
fn with_no_adapter_gpu_fails_and_auto_takes_the_cpu() {
    let (folder, none) = (Folder::with(&[]), [("WGPU_BACKEND", "noop")]);
    let outcome = folder.run_with("run banana --backend gpu", &none);
    assert!(outcome.status == 1 && outcome.errors.contains("no GPU adapter was found"), "{}", outcome.errors);
    assert_eq!(folder.run_with("devices", &none).output, "No GPU adapter was found.\nauto picks cpu\n");
    let software = folder.json("devices")["adapters"][0]["software"].as_bool().unwrap();
    assert_eq!(folder.run("meet banana --backend gpu --replicates 16").errors.contains("software"), software);
    if software {
        assert_eq!(folder.json("meet pines")["backend"], "cpu");
    }
}

#[test]
fn a_spreadsheets_csv_gives_the_clean_files_model() {
    let saved = "Loans 2020\r\n\r\n\"\";\" age \";income;Paid\r\na;23;1,5;no\r\nb;35;2,25;yes\r\nc;41;1,75;yes\r\n;;;\r\nd;29;3,5;no\r\ne;52;2,5;yes\r\nf;33;1,25;no\r\n";
    let utf16: Vec<u8> = format!("\u{feff}{saved}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let folder = Folder::with(&[
        ("clean.csv", LOANS.as_bytes()),
        ("saved.csv", &utf16),
        ("at.json", b"\xef\xbb\xbf[[0, 0, 0, 0]]"),
    ]);
    let line = |file| {
        format!(
            "density logistic --data {file} --response PAID --at at.json --no-standardize --backend reference"
        )
    };
    let (clean, saved) = (folder.json(&line("clean.csv")), folder.run(&line("saved.csv")));
    assert_eq!(clean, serde_json::from_str::<Value>(&saved.output).unwrap());
    assert!(saved.errors.contains("\"yes\""), "{}", saved.errors);
    // At 0 the gradient is X'(y - 1/2), and then -3/2 - 0.01 + 1 for the variance.
    let gradient = numbers(&clean["gradient"][0]);
    assert!(
        gradient
            .iter()
            .zip([0.0, 21.5, 0.125, -0.51])
            .all(|(found, expected)| (found - expected).abs() < 1e-12),
        "{gradient:?}"
    );
}

#[test]
fn cox_counts_a_point_on_an_edge_once_and_refuses_one_outside() {
    let files: [(&str, &[u8]); 3] = [
        ("in.csv", b"x,y\n-1,0\n0,0.2\n0,1\n1,2\n"),
        ("out.csv", b"x,y\n0,1\n\n1.5,1\n"),
        ("at.json", b"[[0, 0, 0, 0]]"),
    ];
    let folder = Folder::with(&files);
    let line =
        |file| format!("density cox --data {file} --window -1,1,0,2 --grid 2 --prior-mean 0 --at at.json");
    // At the prior mean, the gradient is each cell's count less its area.
    assert_eq!(numbers(&folder.json(&line("in.csv"))["gradient"][0]), [0.75, -0.25, 0.75, 1.75]);
    let outside = folder.run(&line("out.csv"));
    assert!(outside.status == 2 && outside.errors.contains("out.csv, line 4"), "{}", outside.errors);
}

#[test]
fn a_tuned_plan_runs_and_the_stored_ones_still_do() {
    let folder = Folder::with(&[
        ("format-1.json", include_bytes!("../plans/format-1.json")),
        ("format-2.json", include_bytes!("../plans/format-2.json")),
        ("format-3.json", include_bytes!("../plans/format-3.json")),
        ("hierarchy.stan", include_bytes!("../runs/format-2.stan")),
    ]);
    let tuned = folder.json("tune banana --output plan.json");
    let planned = folder.json("run banana --plan plan.json");
    assert_eq!(
        (&planned["estimates"], &planned["settings"]),
        (&folder.json("run banana")["estimates"], &tuned["settings"])
    );
    for (model, plan) in [
        ("pines --grid 2", "format-1.json"),
        ("hierarchy.stan", "format-2.json"),
        ("hierarchy.stan", "format-3.json"),
    ] {
        let runs = [format!("--plan {plan}"), "--seed 2".into()];
        let [stored, fresh] = runs
            .map(|options| folder.json(&format!("run {model} {options}")))
            .map(|run| ["mean", "mean_se"].map(|key| run["estimates"][0][key].as_f64().unwrap()));
        assert_within(stored[0], stored[1].hypot(fresh[1]), fresh[0], plan);
    }
}
