//! Saved runs through the library: stopping, resuming, growing, sharding and merging.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use serde_json::Value;
use tempfile::{TempDir, tempdir};
use unbiased_hmc::{Backend, ErrorKind, Model, Sampler, Summary, merge, models};

use crate::common::{assert_error, assert_within, bits, build, paper};

/// Every file of a run but those that say how long it took.
pub fn files(directory: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let entries = [directory.to_owned(), directory.join("blocks")].map(|path| fs::read_dir(path).unwrap());
    let mut paths: Vec<PathBuf> = entries.into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.is_file() && !path.ends_with("run.json") && !path.ends_with("summary.json"));
    paths.sort();
    paths.iter().map(|path| (path.strip_prefix(directory).unwrap().into(), fs::read(path).unwrap())).collect()
}

fn block(directory: &Path, number: usize) -> PathBuf {
    directory.join(format!("blocks/{number:07}.block"))
}

fn run_shards(sampler: &Sampler, folder: &TempDir, name: &str, count: usize) -> Vec<PathBuf> {
    let run = |index| {
        let path = folder.path().join(format!("{name}-{index}"));
        assert!(!sampler.clone().shard(index, count).output(&path).run().unwrap().partial);
        path
    };
    (0..count).map(run).collect()
}

/// A standard Gaussian that calls `watch` with the number of points evaluated so far.
fn watched(watch: impl Fn(usize) -> Result<(), &'static str> + Send + Sync + 'static) -> Model {
    let points_seen = AtomicUsize::new(0);
    let model = Model::from_callback(["x"], move |points, log_densities, gradients| {
        for (index, x) in points.iter().enumerate() {
            (log_densities[index], gradients[index]) = (-x * x / 2.0, -x);
        }
        Ok(watch(points_seen.fetch_add(points.len(), Relaxed))?)
    });
    model.unwrap()
}

#[test]
fn any_shards_and_threads_give_the_single_runs_bits() {
    let (model, folder) = (models::pines(3).unwrap(), tempdir().unwrap());
    // Five blocks and a sixth of one pair, so one of seven shards is empty.
    for (backend, splits) in [(Backend::Cpu, &[1, 2, 7][..]), (Backend::Gpu, &[2])] {
        let plan = Sampler::new(&model).seed(5).replicates(321).m(12).tune().unwrap();
        let sampler = Sampler::new(&model).seed(5).plan(&plan).backend(backend);
        let single = folder.path().join(format!("{backend:?}"));
        let expected = bits(&sampler.run().unwrap());
        assert_eq!(bits(&sampler.clone().output(&single).run().unwrap()), expected);
        for (count, threads) in splits.iter().flat_map(|&count| [(count, 1), (count, 2)]) {
            let name = format!("{backend:?}-{count}-{threads}");
            let mut shards = run_shards(&sampler.clone().threads(threads), &folder, &name, count);
            shards.reverse();
            let merged = folder.path().join(&name);
            assert_eq!(bits(&merge(&shards, &merged).unwrap()), expected, "{name}");
            assert_eq!(bits(&Summary::load(&merged).unwrap()), expected, "{name}");
            assert!(files(&merged) == files(&single), "{name}");
        }
    }
}

#[test]
fn merge_refuses_what_is_not_one_whole_run() {
    let (model, folder) = (models::gaussian(2).unwrap(), tempdir().unwrap());
    let sampler = paper(&model).replicates(300);
    let [own, other_seed, other_plan] = [
        ("own", sampler.clone()),
        ("seed", sampler.clone().seed(2)),
        ("plan", sampler.clone().step_size(0.5)),
    ]
    .map(|(name, sampler)| run_shards(&sampler, &folder, name, 3));
    let halves = run_shards(&sampler, &folder, "halves", 2);
    let output = folder.path().join("merged");
    for (shards, expected) in [
        (&[&own[1]][..], "shards are missing: 0/3, 2/3"),
        (&[&own[0], &own[1], &own[2], &own[1]], "both are shard 1/3"),
        (&[&own[0], &own[1], &halves[1]], "shards 0/3 and 1/2 of different splits"),
        (&[&own[0], &own[1], &other_seed[2]], "different seeds, 1 and 2"),
        (&[&own[0], &own[1], &other_plan[2]], "different plans"),
        (&[], "nothing to merge"),
    ] {
        assert_error(merge(shards, &output), expected);
    }
    fs::remove_file(block(&own[1], 4)).unwrap();
    assert_error(merge(&own, &output), "shard 1/3 is not finished (block 4 is not there)");
    Sampler::new(&model).replicates(400).resume(&own[1]).unwrap();
    assert_error(merge(&own, &output), "`resume`, with `replicates` 400");
    assert!(!output.exists());
    assert_error(merge(&halves, &own[0]), "there is a run here already");

    own.iter().for_each(|shard| drop(Sampler::new(&model).replicates(400).resume(shard).unwrap()));
    assert_eq!(bits(&merge(&own, &output).unwrap()), bits(&sampler.replicates(400).run().unwrap()));
}

#[test]
fn a_failure_at_any_stage_is_resumed_to_the_same_bits() {
    let (sound, folder) = (watched(|_| Ok(())), tempdir().unwrap());
    let expected = Sampler::new(&sound).replicates(2000).run().unwrap();
    let (tuning, all) = (expected.cost.tuning_gradients as usize, expected.cost.gradients as usize);
    for limit in [100, tuning / 2, tuning + (all - tuning) / 4, all - (all - tuning) / 10] {
        let failing = watched(move |seen| if seen < limit { Ok(()) } else { Err("the device was lost") });
        let path = folder.path().join(limit.to_string());
        let error = Sampler::new(&failing).replicates(2000).output(&path).run().unwrap_err();
        assert!(error.kind() == ErrorKind::Failure && error.to_string().contains("was lost"), "{error}");
        assert_eq!(bits(&Sampler::new(&sound).resume(&path).unwrap()), bits(&expected), "{limit}");
        // A finished run needs the model only to recognise it.
        let frugal = watched(|seen| if seen < 100 { Ok(()) } else { Err("blocks were computed again") });
        Sampler::new(&frugal).resume(&path).unwrap();
    }
}

#[test]
fn a_stopped_run_is_the_shorter_run_marked_as_partial() {
    let (sound, folder) = (watched(|_| Ok(())), tempdir().unwrap());
    let plan = Sampler::new(&sound).replicates(10_000_000).tune().unwrap();
    for output in [None, Some(folder.path())] {
        let stop = Arc::new(AtomicBool::new(false));
        let flag = stop.clone();
        let model = watched(move |seen| {
            flag.store(seen > 300_000, Relaxed);
            Ok(())
        });
        let sampler = Sampler::new(&model).plan(&plan).stop_on(&stop).threads(1);
        let stopped = output.into_iter().fold(sampler, Sampler::output).run().unwrap();
        assert!(stopped.partial && stopped.replicates > 0 && stopped.replicates % 64 == 0);
        assert!(stopped.warnings.iter().any(|warning| warning.contains("partial")));
        let shorter = Sampler::new(&sound).plan(&plan).replicates(stopped.replicates).run().unwrap();
        let [stopped, shorter] = [stopped, shorter].map(|summary| bits(&summary));
        for field in ["estimates", "meeting_time", "distance", "cost", "acceptance_rate"] {
            assert_eq!(stopped[field], shorter[field], "{field}");
        }
    }
    let stop = AtomicBool::new(true);
    assert_eq!(Sampler::new(&sound).stop_on(&stop).run().unwrap_err().kind(), ErrorKind::Interrupted);
}

#[test]
fn damaged_blocks_end_the_prefix_and_are_computed_again() {
    let (model, folder) = (models::gaussian(2).unwrap(), tempdir().unwrap());
    let (path, other) = (&folder.path().join("run"), &folder.path().join("other"));
    let expected = paper(&model).replicates(500).output(path).run().unwrap();
    paper(&model).replicates(500).seed(2).output(other).run().unwrap();
    let whole = files(path);

    let read = |number| fs::read(block(path, number)).unwrap();
    let mut flipped = read(2);
    flipped[500] ^= 1;
    let foreign = fs::read(block(other, 6)).unwrap();
    for (number, bytes) in
        [(2, flipped), (3, read(3)[..100].to_vec()), (4, vec![]), (5, read(1)), (6, foreign)]
    {
        fs::write(block(path, number), bytes).unwrap();
    }
    let loaded = Summary::load(path).unwrap();
    assert!(loaded.partial && loaded.replicates == 128 && loaded.warnings[0].contains("block 2 is damaged"));
    let resumed = Sampler::new(&model).resume(path).unwrap();
    assert_eq!((bits(&resumed), resumed.repairs.len()), (bits(&expected), 5));
    assert!(files(path) == whole);

    fs::remove_file(block(path, 0)).unwrap();
    let nothing = Summary::load(path).unwrap();
    assert!(nothing.partial && !nothing.unbiased && nothing.replicates == 0 && nothing.estimates.is_empty());
}

#[test]
fn more_replicates_or_a_higher_cap_give_the_run_that_had_them_from_the_start() {
    let (model, folder) = (models::gaussian(2).unwrap(), tempdir().unwrap());
    let plan = paper(&model).max_iterations(20).replicates(100).tune().unwrap();
    let planned = Sampler::new(&model).plan(&plan);
    let capped = planned.clone().output(folder.path()).run().unwrap();
    assert!(capped.unmet > 0 && !capped.unbiased && !plan.warnings().is_empty());

    let raised = Sampler::new(&model).max_iterations(5000).resume(folder.path()).unwrap();
    assert!(raised.unbiased, "{:?}", raised.warnings);
    assert_eq!(bits(&raised), bits(&planned.clone().max_iterations(5000).run().unwrap()));
    let longer = Sampler::new(&model).replicates(250).resume(folder.path()).unwrap();
    assert_eq!(bits(&longer), bits(&planned.max_iterations(5000).replicates(250).run().unwrap()));

    assert_error(
        Sampler::new(&model).replicates(100).resume(folder.path()),
        "is 250, and can only be raised",
    );
    assert_error(Sampler::new(&model).max_iterations(30).resume(folder.path()), "can only be raised");
    assert_error(Sampler::new(&model).seed(3).resume(folder.path()), "keeps its settings");
    assert_error(Sampler::new(&model).lag(3).resume(folder.path()), "keeps its settings");
}

/// A unit Gaussian so far from 0 that `f32` blurs it.
fn far(centre: f64) -> Model {
    build(|model| model.add_log_density(-0.5 * (model.scalar("x") - centre).square()))
        .with_start(unbiased_hmc::Start::normal(centre, 1.0))
}

#[test]
fn resume_and_shards_keep_the_precision_that_the_whole_run_needs() {
    let (model, folder) = (far(1e7), tempdir().unwrap());
    let (sampler, path) = (Sampler::new(&model).replicates(200), &folder.path().join("double"));
    let expected = sampler.clone().output(path).run().unwrap();
    assert!(expected.device.contains("f64"));
    fs::remove_file(block(path, 1)).unwrap();
    assert_eq!(bits(&Sampler::new(&model).resume(path).unwrap()), bits(&expected));

    // Here f32 serves a short run, but not a long one.
    let (model, path) = (far(2e4), &folder.path().join("single"));
    let plan = Sampler::new(&model).replicates(64).tune().unwrap();
    let planned = Sampler::new(&model).plan(&plan);
    assert!(planned.clone().output(path).run().unwrap().device.contains("f32"));
    let long = planned.replicates(20_000);
    let expected = long.run().unwrap();
    assert!(expected.device.contains("f64"));
    assert_eq!(bits(&Sampler::new(&model).replicates(20_000).resume(path).unwrap()), bits(&expected));
    let merged = merge(run_shards(&long, &folder, "shard", 7), folder.path().join("merged")).unwrap();
    assert_eq!(bits(&merged), bits(&expected));
}

#[test]
fn a_run_can_go_on_elsewhere_and_says_so() {
    let (model, folder) = (models::gaussian(2).unwrap(), tempdir().unwrap());
    paper(&model).replicates(128).backend(Backend::Gpu).output(folder.path()).run().unwrap();
    assert_eq!(Sampler::new(&model).replicates(192).resume(folder.path()).unwrap().backend, Backend::Gpu);
    let moved = Sampler::new(&model).replicates(256).backend(Backend::Cpu).resume(folder.path()).unwrap();
    let mixed = |note: &String| note.contains("cpu (") && note.contains("gpu (");
    assert!(moved.backend == Backend::Cpu && moved.notes.iter().any(mixed), "{:?}", moved.notes);
}

#[test]
fn a_change_to_the_data_is_refused_even_where_only_a_report_sees_it() {
    let with = |observed: f64, new_x: f64| {
        build(|model| {
            let slope = model.scalar("slope");
            model.add_log_density(-0.5 * (slope - observed).square());
            model.add_quantity("prediction", slope * new_x);
        })
    };
    let folder = tempdir().unwrap();
    Sampler::new(&with(1.0, 2.0)).output(folder.path()).run().unwrap();
    for changed in [with(1.000_001, 2.0), with(1.0, 2.000_001), models::banana()] {
        assert_error(Sampler::new(&changed).resume(folder.path()), "data have changed");
    }
    assert!(Sampler::new(&with(1.0, 2.0)).resume(folder.path()).unwrap().repairs.is_empty());
}

#[test]
fn a_directory_in_use_or_with_other_files_is_refused() {
    let (model, folder) = (models::gaussian(2).unwrap(), tempdir().unwrap());
    let (path, refusals) = (&folder.path().join("run"), AtomicUsize::new(0));
    let intrude = |_| {
        assert_error(Sampler::new(&model).resume(path), "another process is working");
        assert_error(Sampler::new(&model).output(path).run(), "a run here already");
        refusals.fetch_add(1, Relaxed);
    };
    paper(&model).on_progress(intrude).output(path).run().unwrap();
    assert!(refusals.into_inner() > 0);
    assert_error(paper(&model).output(folder.path()).run(), "not empty (it has run)");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);

    // A run refused for its settings leaves nothing in the way of the corrected one.
    let refused = folder.path().join("refused");
    assert_error(paper(&model).metric(unbiased_hmc::Metric::Model).output(&refused).run(), "no metric");
    assert!(!refused.exists());
}

#[test]
fn an_edited_manifest_or_plan_is_refused_and_costs_no_block() {
    let (model, folder) = (models::gaussian(2).unwrap(), tempdir().unwrap());
    paper(&model).output(folder.path()).run().unwrap();
    let whole = files(folder.path());
    for (file, old, new, expected) in [
        ("run.json", "\"seed\": 1", "\"seed\": 2", "not as the run saved it"),
        ("run.json", "\"run_format\": 3", "\"run_format\": 9", "has format 9"),
        ("run.json", "\"count\": 1", "\"count\": 0", "number of shards is 0"),
        ("run.json", "\"replicates\": 128", "\"replicates\": 1", "damaged or was edited"),
        ("run.json", "\"tuned\": {", "\"tuned\": ", "at line"),
        ("plan.json", "\"lag\":1", "\"lag\":2", "not as the run saved it"),
    ] {
        let path = folder.path().join(file);
        let text = fs::read_to_string(&path).unwrap();
        fs::write(&path, text.replace(old, new)).unwrap();
        assert_error(Sampler::new(&model).resume(folder.path()), expected);
        fs::write(&path, text).unwrap();
    }
    assert!(files(folder.path()) == whole);
}

fn read_table(path: PathBuf) -> (csv::StringRecord, Vec<csv::StringRecord>) {
    let mut reader = csv::Reader::from_path(path).unwrap();
    (reader.headers().unwrap().clone(), reader.records().map(Result::unwrap).collect())
}

#[test]
fn the_tables_agree_with_the_summary_and_keep_names_as_text() {
    let names = ["<script>", "=1+1", "a,\"b\"", "'x", " @y\nz", "\u{1b}[2J\0"];
    let cells = ["<script>", "'=1+1", "a,\"b\"", "''x", "' @y\\nz", "\\u{1b}[2J\\u{0}"];
    let model = build(|model| {
        for (name, centre) in names.into_iter().zip(1..) {
            model.add_log_density(-0.5 * (model.scalar(name) - f64::from(centre)).square());
        }
    });
    let folder = tempdir().unwrap();
    let summary = Sampler::new(&model).replicates(100).output(folder.path()).run().unwrap();
    let table = |name: &str| read_table(folder.path().join(name));
    let number = |row: &csv::StringRecord, column: usize| row[column].parse::<f64>().unwrap();

    let (header, rows) = table("summary.csv");
    assert_eq!(rows.iter().map(|row| &row[0]).collect::<Vec<_>>(), cells);
    let (json, estimate) = (bits(&summary), &summary.estimates[2]);
    for (column, field) in header.iter().enumerate().skip(1) {
        let path = match field {
            "mean_low" => "/mean_interval/0".into(),
            "mean_high" => "/mean_interval/1".into(),
            _ if field.starts_with('q') => {
                let index = (column - 9) / 2;
                assert!(field.starts_with(&format!("q{}", 100.0 * estimate.quantiles[index].probability)));
                format!("/quantiles/{index}/{}", if field.ends_with("_se") { "se" } else { "value" })
            }
            _ => format!("/{field}"),
        };
        assert_eq!(json["estimates"][2].pointer(&path).unwrap(), number(&rows[2], column), "{field}");
    }
    for (file, expected) in
        [("replicate_means.csv", estimate.mean), ("replicate_second_moments.csv", estimate.second_moment)]
    {
        let (header, rows) = table(file);
        assert_eq!((header, rows.len()), (cells[..].into(), 100));
        assert!((rows.iter().map(|row| number(row, 2)).sum::<f64>() / 100.0 - expected).abs() < 1e-12);
    }
    let times: Vec<usize> = table("meeting_times.csv").1.iter().map(|row| number(row, 1) as usize).collect();
    assert_eq!(times, summary.meeting_time.each);
}

#[test]
fn the_stored_run_of_each_format_still_loads_and_grows() {
    let runs = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/runs");
    let hierarchy = models::Stan::file(runs.join("format-2.stan")).compile().unwrap();
    // By symmetry, the last quantity of each has this mean.
    for (name, model, mean) in [
        ("format-1", models::gaussian(2).unwrap(), 0.0),
        ("format-2", hierarchy.clone(), 1.0),
        ("format-2-early-k", hierarchy.clone(), 1.0),
        ("format-3", hierarchy, 1.0),
    ] {
        let stored = runs.join(name);
        let then: Value = serde_json::from_slice(&fs::read(stored.join("summary.json")).unwrap()).unwrap();
        let now = bits(&Summary::load(&stored).unwrap());
        let costs = then["cost"].as_object().unwrap().keys().map(|key| format!("/cost/{key}"));
        let others = ["/replicates", "/partial", "/distance", "/estimates/1/mean", "/estimates/1/histogram"];
        let draws = then.get("draws").map(|_| "/draws".into());
        for field in costs.chain(others.map(String::from)).chain(draws) {
            assert_eq!(now.pointer(&field).unwrap(), then.pointer(&field).unwrap(), "{name}{field}");
        }
        let folder = tempdir().unwrap();
        merge([stored], folder.path()).unwrap();
        let grown = Sampler::new(&model).replicates(300).resume(folder.path()).unwrap();
        assert!(grown.unbiased && !grown.repairs.iter().any(|repair| repair.contains("again")));
        // Only format 2's runs hold control variates from the gradient.
        let is_noted = grown.notes.iter().any(|note| note.contains("control variates bias the means"));
        assert_eq!(is_noted, name.starts_with("format-2"), "{name}");
        let last = grown.estimates.last().unwrap();
        assert_within(last.mean, last.mean_se, mean, name);
        if name == "format-1" {
            assert_within(last.second_moment, last.second_moment_se, 1.0, name);
        }
    }
}

#[test]
fn a_stored_run_of_an_earlier_format_keeps_its_random_streams() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/runs/format-1");
    let (folder, then) = (tempdir().unwrap(), Summary::load(&stored).unwrap());
    merge([stored], folder.path()).unwrap();
    fs::remove_file(block(folder.path(), 0)).unwrap();
    let now = Sampler::new(&models::gaussian(2).unwrap()).resume(folder.path()).unwrap();
    // Another processor may round a few pairs apart.
    let same = now.meeting_time.each.iter().zip(&then.meeting_time.each).filter(|(now, then)| now == then);
    assert!(same.count() + 5 > then.replicates);
}

/// A negative base makes `pow` NaN, and that is part of the map.
#[test]
fn a_plan_whose_map_holds_a_number_that_is_not_finite_is_read_back() {
    let text =
        "transformed data { vector[6] y = [1, 2, 4, 5, 7, 9]'; vector[6] age = linspaced_vector(6, 1, 6); }
        parameters { real shape; real scale; real<lower=0> spread; vector[6] z; }
        model { shape ~ normal(1, 0.2); scale ~ normal(4, 0.5); spread ~ normal(0, 3); z ~ std_normal();
                y ~ normal((8 + spread * z) .* (1 - exp(-pow(age / scale, shape))), 0.3); }";
    let (model, folder) = (models::Stan::text(text).compile().unwrap(), tempdir().unwrap());
    let saved = Sampler::new(&model).output(folder.path()).run().unwrap();
    assert!(fs::read_to_string(folder.path().join("plan.json")).unwrap().contains("not_finite"));
    assert_eq!(bits(&saved), bits(&Sampler::new(&model).run().unwrap()));
}
