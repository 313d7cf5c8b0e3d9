//! The terminal sessions in the README and the tutorial, which are their `console` blocks.
//!
//! With `UHMC_REWRITE_DOCS=1`, the pages take the output of this run.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::{NamedTempFile, TempDir};

const START: &str = "```console\n";
const END: &str = "```";
/// A margin is a 95% interval's half width, about two standard errors.
const MAX_MARGINS: f64 = 4.5 / 2.0;

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(in_checkout(path)).unwrap().replace("\r\n", "\n")
}

/// A copy of the folder in which the pages' commands are given.
fn schools() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in ["schools.stan", "schools.json", "improper.stan"] {
        fs::write(folder.path().join(name), read(&format!("examples/schools/{name}"))).unwrap();
    }
    folder
}

/// The exit status, and both streams as a terminal shows them.
fn uhmc(folder: &Path, arguments: &str) -> (i32, String) {
    let screen = NamedTempFile::new().unwrap();
    let stream = || screen.as_file().try_clone().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_uhmc"));
    command.current_dir(folder).args(arguments.split(' ')).stdout(stream()).stderr(stream());
    let status = command.status().unwrap().code().unwrap();
    (status, fs::read_to_string(screen.path()).unwrap().replace('\\', "/"))
}

/// What any seed and machine print alike: the table's heading and names, and the verdict's words.
fn outline(output: &str) -> Vec<String> {
    let Some((table, rest)) = table_and_rest(output) else { return vec![output.to_owned()] };
    let names = table[1..].iter().map(|row| row[0].to_owned());
    let verdict = rest.lines().next().unwrap_or_default().replace(|letter: char| letter.is_ascii_digit(), "");
    [table[0].join(" ")].into_iter().chain(names).chain([verdict]).collect()
}

/// The cells of the table of estimates, and the text after it.
fn table_and_rest(output: &str) -> Option<(Vec<Vec<&str>>, &str)> {
    let (before, rest) = output.split_once("\n\n")?;
    let rows = before.lines().skip_while(|line| !line.trim_start().starts_with("mean "));
    let table: Vec<Vec<&str>> = rows.map(|line| line.split_whitespace().collect()).collect();
    (!table.is_empty()).then_some((table, rest))
}

fn assert_means_agree(shown: &str, printed: &str) {
    let (Some((shown, _)), Some((printed, _))) = (table_and_rest(shown), table_and_rest(printed)) else {
        return;
    };
    for (shown, printed) in shown.iter().zip(&printed).skip(1) {
        let numbers = |row: &[&str]| [1, 2].map(|column| row[column].parse::<f64>().unwrap());
        let ([expected, page_margin], [mean, margin]) = (numbers(shown), numbers(printed));
        let close = (mean - expected).abs() <= MAX_MARGINS * margin.hypot(page_margin);
        assert!(close && margin <= 4.0 * page_margin, "the page has {shown:?}, and the run {printed:?}");
    }
}

/// Runs a block's commands, and gives the block with their output. A status other than 0 must be
/// shown by `echo $?`, and is checked even when the output is not.
fn replay(block: &str, folder: &Path, check_output: bool) -> String {
    let block = format!("\n{block}");
    let mut steps =
        block.split("\n$ ").skip(1).map(|step| step.split_once('\n').unwrap_or((step, ""))).peekable();
    let mut replayed = String::new();
    while let Some((line, shown)) = steps.next() {
        let arguments = line.strip_prefix("uhmc ").unwrap_or_else(|| panic!("cannot run `{line}`"));
        let (status, printed) = uhmc(folder, arguments);
        let echo = steps.next_if(|(line, _)| *line == "echo $?");
        assert_eq!(status.to_string(), echo.map_or("0", |(_, status)| status.trim()), "{line}\n{printed}");
        if check_output {
            assert_eq!(outline(shown.trim_end()), outline(printed.trim_end()), "{line}\n{printed}");
            if status == 0 {
                assert_means_agree(shown, &printed);
            }
        }
        replayed += &format!("$ {line}\n{printed}");
        if echo.is_some() {
            replayed += &format!("$ echo $?\n{status}\n");
        }
    }
    replayed
}

fn replay_page(path: &str) -> TempDir {
    let (page, folder) = (read(path), schools());
    let rewrite = std::env::var_os("UHMC_REWRITE_DOCS").is_some();
    let (introduction, blocks) = page.split_once(START).expect("the page has no session");
    let mut rewritten = introduction.to_owned();
    for (block, prose) in blocks.split(START).map(|part| part.split_once(END).unwrap()) {
        rewritten += &[START, &replay(block, folder.path(), !rewrite), END, prose].concat();
    }
    if rewrite {
        fs::write(in_checkout(path), rewritten).unwrap();
    }
    folder
}

#[test]
fn the_readme_shows_a_real_run() {
    replay_page("README.md");
}

#[test]
fn the_tutorial_goes_from_data_to_report() {
    let page = read("docs/tutorial.md");
    for name in ["schools.stan", "schools.json"] {
        assert!(page.contains(&read(&format!("examples/schools/{name}"))), "the page's {name} differs");
    }
    let folder = replay_page("docs/tutorial.md");
    assert!(fs::read_to_string(folder.path().join("results/report.html")).unwrap().contains("first_is_best"));
}
