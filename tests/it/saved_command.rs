//! Saved runs through the command, whose process is killed, interrupted and denied the disk.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::command::{Folder, LOANS};
use crate::saved::files;

const BLOCKS: usize = 60;

fn spawn(folder: &Folder, line: &str) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_uhmc"));
    command.current_dir(&folder.0).args(line.split(' ')).stdout(Stdio::piped()).stderr(Stdio::piped());
    command.spawn().unwrap()
}

/// Until the file is there, or the process has ended.
fn wait_for(child: &mut Child, file: &Path) {
    while !file.exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_micros(200));
    }
}

/// Twice over, as `timeout -s INT` does it.
fn interrupt(child: &Child) {
    let script = format!("kill -s INT {0} && kill -s INT {0}", child.id());
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

fn untimed(mut json: Value) -> Value {
    json["seconds"].take();
    json
}

#[test]
fn a_run_killed_at_many_moments_resumes_to_the_same_bits() {
    let folder = Folder::with(&[]);
    let start =
        format!("run pines --grid 6 --backend cpu --seed 3 --replicates {} --output", 64 * BLOCKS - 9);
    let expected = untimed(folder.json(&format!("{start} unbroken")));
    let block = |number| format!("blocks/{number:07}.block");
    let last = ["replicate_means.csv", "summary.csv"].map(String::from);
    let early = ["run.json".into(), "plan.json".into(), block(0), block(BLOCKS / 2), block(BLOCKS - 1)];
    // Each of these runs is killed once. The last is killed again and again.
    let once = early.iter().chain(&last).map(|moment| vec![moment.clone()]);
    let often = early[..2].iter().cloned().chain((0..BLOCKS).step_by(4).map(block)).chain(last.clone());
    let mut unfinished = 0;
    for (name, moments) in once.chain([often.collect()]).enumerate() {
        let directory = folder.0.path().join(name.to_string());
        let mut line = format!("{start} {name}");
        for (turn, moment) in moments.iter().enumerate() {
            let mut child = spawn(&folder, &format!("{line} --threads {}", 1 + (name + turn) % 2));
            wait_for(&mut child, &directory.join("run.json"));
            wait_for(&mut child, &directory.join(moment));
            child.kill().unwrap();
            child.wait().unwrap();
            unfinished += usize::from(!directory.join("summary.json").exists());
            line = format!("resume {name}");
        }
        assert_eq!(untimed(folder.json(&line)), expected, "{moments:?}");
        assert!(files(&directory) == files(&folder.0.path().join("unbroken")), "{moments:?}");
    }
    assert!(unfinished > 0);
}

#[test]
fn ctrl_c_prints_the_finished_blocks_as_partial_and_a_second_process_is_refused() {
    let folder = Folder::with(&[]);
    let mut child = spawn(&folder, "run gaussian --dim 2 --replicates 100000000 --output long --json");
    wait_for(&mut child, &folder.0.path().join("long/blocks/0000000.block"));
    let second = folder.run("resume long");
    interrupt(&child);
    let ended = child.wait_with_output().unwrap();
    assert!(second.status == 2 && second.errors.contains("another process"), "{}", second.errors);

    let printed: Value = serde_json::from_slice(&ended.stdout).unwrap();
    let replicates = printed["replicates"].as_u64().unwrap();
    assert_eq!((ended.status.code(), &printed["partial"], replicates % 64), (Some(130), &true.into(), 0));
    assert!(replicates > 0 && String::from_utf8_lossy(&ended.stderr).contains("partial"));
    let saved = serde_json::from_slice(&fs::read(folder.0.path().join("long/summary.json")).unwrap());
    assert_eq!(untimed(saved.unwrap()), untimed(printed));
}

#[test]
fn ctrl_c_ends_tuning() {
    let folder = Folder::with(&[]);
    // These pilot pairs would run for days.
    let endless = "--preset paper --step-size 1e-9 --rwmh-probability 0 --max-iterations 100000000";
    let mut child = spawn(&folder, &format!("run banana {endless} --output early --json"));
    wait_for(&mut child, &folder.0.path().join("early/run.json"));
    interrupt(&child);
    let ended = child.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stdout.len()), (Some(130), 0));
    assert!(String::from_utf8_lossy(&ended.stderr).contains("`uhmc resume early`"));
}

#[test]
fn a_write_that_fails_loses_nothing() {
    let folder = Folder::with(&[]);
    let start = "run gaussian --dim 2 --preset paper --replicates 5000 --output";
    let expected = untimed(folder.json(&format!("{start} unbroken")));
    // In units of 512 bytes, these limits on a file's size stop the plan, a block and a table.
    for (limit, file) in [(4, "plan.json"), (16, ".block"), (340, ".csv")] {
        let script = format!("trap '' XFSZ; ulimit -f {limit} && exec \"$0\" {start} {limit}");
        let mut shell = Command::new("sh");
        let ended = shell.current_dir(&folder.0).args(["-c", &script, env!("CARGO_BIN_EXE_uhmc")]).output();
        let (status, errors) =
            ended.map(|ended| (ended.status, String::from_utf8(ended.stderr).unwrap())).unwrap();
        let explained = [file, "make room", "uhmc resume"].iter().all(|part| errors.contains(part));
        assert!(status.code() == Some(1) && explained, "{errors}");
        assert_eq!(untimed(folder.json(&format!("resume {limit}"))), expected);
    }
}

#[test]
fn resume_finds_the_data_from_anywhere_and_refuses_changed_data() {
    let (home, elsewhere) = (Folder::with(&[("loans.csv", LOANS.as_bytes())]), Folder::with(&[]));
    let model = "logistic --response paid --interactions --data";
    let first = untimed(home.json(&format!("meet {model} loans.csv --replicates 70 --output met")));
    let resume = format!("resume {}", home.0.path().join("met").display());
    assert_eq!(untimed(elsewhere.json(&resume)), first);

    fs::write(home.0.path().join("loans.csv"), LOANS.replace("2.25", "2.2501")).unwrap();
    let changed = elsewhere.run(&resume);
    assert!(changed.status == 2 && changed.errors.contains("data have changed"), "{}", changed.errors);
    fs::remove_file(home.0.path().join("loans.csv")).unwrap();
    let gone = elsewhere.run(&resume);
    assert!(gone.status == 2 && gone.errors.contains("-- MODEL"), "{}", gone.errors);

    fs::write(elsewhere.0.path().join("moved.csv"), LOANS.replace('\n', "\r\n")).unwrap();
    assert_eq!(elsewhere.run(&format!("{resume} -- {model} moved.csv")).status, 0);
    assert_eq!(untimed(home.json("resume met")), first);
}

#[test]
fn the_report_keeps_names_as_text_and_follows_the_run() {
    let table = LOANS.replace("age,income", "<script>alert(1)</script>,=1+1");
    let folder = Folder::with(&[("loans.csv", table.as_bytes())]);
    let read = |name: &str| fs::read_to_string(folder.0.path().join(name)).unwrap();
    folder.run("run logistic --data loans.csv --response paid --replicates 128 --output run");
    assert!(read("run/summary.csv").contains("\n\"'=1+1\","));

    fs::remove_file(folder.0.path().join("run/blocks/0000001.block")).unwrap();
    assert_eq!(folder.json("report run")["report"], "run/report.html");
    let page = read("run/report.html");
    assert!(page.contains("64 of the run") && page.contains("alert(1)") && !page.contains("<script>alert"));
    folder.run("resume run");
    assert!(!read("run/report.html").contains("64 of the run"));

    fs::remove_file(folder.0.path().join("run/blocks/0000000.block")).unwrap();
    let refused = folder.run("report run");
    assert!(refused.status == 2 && refused.errors.contains("uhmc resume"), "{}", refused.errors);
}

#[test]
fn shards_merge_to_the_single_run() {
    let folder = Folder::with(&[]);
    folder.json("tune gaussian --dim 3 --output plan.json");
    let run = "run gaussian --dim 3 --plan plan.json";
    for index in 0..3 {
        assert_eq!(folder.run(&format!("{run} --shard {index}/3 --output s{index}")).status, 0);
    }
    assert_eq!(untimed(folder.json("merge s2 s0 s1 --output all")), untimed(folder.json(run)));
    for (line, expected) in [
        ("merge s0 s2 --output some", "missing: 1/3"),
        ("merge s0 plan.json --output some", "plan.json: this is a file"),
        ("resume absent", "no such directory"),
        ("resume .", "has no run.json"),
        ("resume all -- banana", "have changed"),
        ("resume all -- banana --kappa 1", "the model: unexpected argument '--kappa'"),
        ("run banana --output all", "a run here already"),
        ("run banana --output plan.json", "cannot make this directory"),
        ("run banana --shard 0/2", "give --output"),
        ("run banana --shard 2/2 --output some", "index is 2; give a number from 0 to 1"),
        ("run banana --shard 0/0 --output some", "number of shards is 0"),
        ("run banana --shard half --output some", "such as 0/4"),
    ] {
        let outcome = folder.run(line);
        assert_eq!((outcome.status, outcome.output.as_str()), (2, ""), "{line}: {}", outcome.errors);
        assert!(outcome.errors.contains(expected), "{line}: {}", outcome.errors);
    }
}
