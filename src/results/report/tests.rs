//! The page as text, and as headless Chromium renders it.

use std::process::Command;
use std::sync::LazyLock;

use super::{data, markup};
use crate::{Backend, DistanceBounds, Estimate, ModelBuilder, Sampler, Summary};

const HOSTILE: [&str; 8] = [
    "<script>",
    "</script>",
    "<!--",
    "=1+1",
    "a,\"b\"",
    "<img src=x onerror=\"document.body.remove()\">",
    "&lt;",
    "{script}",
];

fn page(summary: &Summary, title: &str) -> String {
    summary.to_html(title)
}

/// A real run with a quantity of each kind: continuous, constant, binary and integer.
fn summary() -> Summary {
    static SUMMARY: LazyLock<Summary> = LazyLock::new(|| {
        let model = ModelBuilder::new();
        let x = model.scalar("x");
        model.add_log_density(x * x * -0.5);
        let model = model.build().unwrap();
        Sampler::new(&model)
            .backend(Backend::Cpu)
            .replicates(256)
            .add_quantity("constant", |_| 3.0)
            .add_quantity("positive", |x| f64::from(x[0] > 0.0))
            .add_quantity("rounded", |x| (2.0 * x[0]).round())
            .run()
            .unwrap()
    });
    SUMMARY.clone()
}

fn with_names(names: impl IntoIterator<Item = String>) -> Summary {
    let mut summary = summary();
    let first = summary.estimates[0].clone();
    summary.estimates = names.into_iter().map(|name| Estimate { name, ..first.clone() }).collect();
    summary
}

/// What lies between each `start` and the next `end`.
fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split(end).next().unwrap()).collect()
}

fn section<'a>(dom: &'a str, id: &str) -> &'a str {
    between(dom, &format!("<section id=\"{id}\""), "</section>")[0]
}

/// The names in a section, decoded. One that had become markup would hold a bare `<`.
fn names(dom: &str, id: &str) -> Vec<String> {
    let decode = |name: &str| {
        assert!(!name.contains('<'), "{name}");
        name.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
    };
    between(section(dom, id), "<bdi class=\"name\">", "</bdi>").into_iter().map(decode).collect()
}

fn browser() -> Command {
    let runs =
        |name: &&str| Command::new(name).arg("--version").output().is_ok_and(|run| run.status.success());
    let name = ["chromium", "chromium-browser", "google-chrome", "chrome"].into_iter().find(runs);
    let mut command = Command::new(
        name.expect("no Chromium on PATH; install it, or leave these tests out with `-- --skip browser_`"),
    );
    command.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    command.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--enable-logging=stderr",
    ]);
    // As root, Chromium does not start with its sandbox.
    if Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n") {
        command.arg("--no-sandbox");
    }
    command
}

/// The page's `body` before its scripts, once they have run without complaint.
fn render(page: &str, query: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("report.html");
    std::fs::write(&file, page).unwrap();
    let output = browser()
        .arg(format!("--user-data-dir={}", folder.path().join("profile").display()))
        .args(["--dump-dom", &format!("file://{}{query}", file.display())])
        .output()
        .unwrap();
    let (dom, log) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    // Exceptions, malformed shapes and breaches of the policy all go to the console.
    assert!(output.status.success() && !log.contains(":CONSOLE"), "{log}");
    let body = between(&dom, "<body>", "<script id=\"data\"")[0];
    assert!(section(body, "settings").contains("Step size"), "the script did not run: {log}");
    for leak in ["NaN", "undefined", "null", "Infinity"] {
        assert!(!body.contains(leak), "{leak} in {body}");
    }
    body.to_owned()
}

#[test]
fn policy_hash_is_sha256_in_base_64() {
    assert_eq!(markup::policy_hash("abc"), "sha256-ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=");
}

#[test]
fn verdict_and_warnings_come_first_and_need_no_script() {
    let mut summary = summary();
    summary.warnings.clear();
    assert!(section(&page(&summary, "t"), "verdict").contains("Unbiased, with no warnings"));
    summary.warnings.push("x < 0 & more".into());
    assert!(section(&page(&summary, "t"), "verdict").contains("Unbiased, with 1 warning<"));
    (summary.unbiased, summary.unmet) = (false, 6);
    let page = page(&summary, "t");
    let first = between(&page, "<section", "</section>")[0];
    for expected in ["Not to be trusted", "250 of 256 pairs", "x &lt; 0 &amp; more"] {
        assert!(first.contains(expected), "{first}");
    }
}

#[test]
fn data_counts_only_the_pairs_that_met_and_keeps_the_seed_whole() {
    let mut summary = summary();
    (summary.meeting_time.each, summary.unmet, summary.seed) = (vec![9, 4, 9, 4, 2, 9], 2, u64::MAX);
    let data = data::of(&summary, &Default::default());
    assert_eq!(data["meeting_time"]["counts"], serde_json::json!([[2, 1], [4, 2], [9, 1]]));
    assert_eq!(data["seed"], "18446744073709551615");
}

#[test]
fn browser_keeps_hostile_names_as_text() {
    let mut summary = with_names(HOSTILE.map(String::from));
    let all = HOSTILE.concat();
    (summary.warnings, summary.notes, summary.device) = (vec![all.clone()], vec![all.clone()], all.clone());
    let page = page(&summary, &format!("</title>{all}"));
    assert_eq!(["<script", "</script", "<!--", "<img"].map(|tag| page.matches(tag).count()), [2, 2, 0, 0]);
    let dom = render(&page, "");
    assert_eq!(names(&dom, "estimates"), HOSTILE);
    assert_eq!(names(&dom, "marginals"), HOSTILE);
    for id in ["verdict", "settings"] {
        assert!(section(&dom, id).contains("&lt;script&gt;&lt;/script&gt;&lt;!--=1+1a,\"b\""));
    }
}

#[test]
fn browser_pages_and_filters_4096_parameters() {
    let name = |number: usize| format!("x[{number}]");
    let page = page(&with_names((1..=4096).map(name)), "large");
    assert!(page.len() < 8 << 20, "{} bytes", page.len());
    for (query, numbers, status) in [
        ("", 1..=12, "1–12 of 4,096"),
        ("?page=999", 4093..=4096, "4,093–4,096 of 4,096"),
        ("?filter=X[4096", 4096..=4096, "1–1 of 1 matching"),
    ] {
        let dom = render(&page, query);
        let expected: Vec<String> = numbers.map(name).collect();
        assert_eq!(names(&dom, "estimates"), expected);
        assert_eq!(section(&dom, "marginals").matches("role=\"img\"").count(), expected.len());
        assert!(dom.contains(status) && dom.matches('<').count() < 5000);
    }
}

#[test]
fn browser_draws_each_kind_of_quantity() {
    let mut summary = summary();
    let x = &mut summary.estimates[0];
    (x.mean, x.mean_interval) = (-1.234567, [-1.246867, -1.222267]);
    let broken = Estimate { mean: f64::INFINITY, mean_interval: [f64::NAN; 2], sd: f64::NAN, ..x.clone() };
    summary.estimates.push(broken);
    let dom = render(&page(&summary, "kinds"), "");
    assert!(dom.contains(">−1.235<") && dom.contains(">± 0.012<"));
    let figures = between(section(&dom, "marginals"), "<figure>", "</figure>");
    let expected = [">density<", "Constant at 3<", ">probability<", ">probability<", "Not finite"];
    assert_eq!(figures.len(), expected.len());
    for (figure, expected) in figures.iter().zip(expected) {
        assert!(figure.contains(expected), "{figure}");
    }
    for id in ["meetings", "distance"] {
        assert_eq!(section(&dom, id).matches("role=\"img\"").count(), 2);
    }
}

#[test]
fn browser_explains_a_run_with_no_estimates_and_no_meetings() {
    let mut summary = summary();
    summary.estimates.clear();
    (summary.unbiased, summary.unmet, summary.acceptance_rate) = (false, summary.replicates, f64::NAN);
    summary.distance = DistanceBounds::default();
    let dom = render(&page(&summary, "unmet"), "");
    assert!(section(&dom, "estimates").starts_with(" hidden"));
    assert!(section(&dom, "meetings").contains("256 of 256 pairs had not met"));
    assert!(section(&dom, "distance").contains("no bounds"));
}

#[test]
fn browser_marks_divergences_in_the_pairs_plot() {
    let funnel =
        "parameters { real<lower=0> tau; vector[8] x; } model { tau ~ lognormal(0, 2); x ~ normal(0, tau); }";
    let (model, folder) =
        (crate::models::Stan::text(funnel).compile().unwrap(), tempfile::tempdir().unwrap());
    let sampler = Sampler::new(&model)
        .reparameterise(false)
        .step_size(0.4)
        .leapfrog_steps(5)
        .metric(crate::Metric::Identity);
    sampler.replicates(32).k(20).m(120).max_iterations(120).output(folder.path()).run().unwrap();
    let dom = render(&std::fs::read_to_string(crate::report(folder.path()).unwrap()).unwrap(), "");
    let pairs = section(&dom, "pairs");
    assert_eq!((pairs.matches("<figure>").count(), pairs.matches("class=\"divergent\"").count()), (10, 10));
    assert!(names(&dom, "pairs").contains(&"tau".to_owned()) && pairs.contains("Red marks the"));
}
