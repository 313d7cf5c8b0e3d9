use serde_json::Value;
use unbiased_hmc::{Backend, Estimate, Model, ModelBuilder, Preset, Sampler, Summary};

pub const FAST_BACKENDS: [Backend; 2] = [Backend::Cpu, Backend::Gpu];
pub const ALL_BACKENDS: [Backend; 3] = [Backend::Cpu, Backend::Gpu, Backend::Reference];

pub fn reference(name: &str) -> Value {
    let path = format!("{}/tests/reference/{name}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

pub fn paper(model: &Model) -> Sampler<'_> {
    Sampler::new(model).preset(Preset::Paper)
}

pub fn build(write: impl FnOnce(&ModelBuilder)) -> Model {
    let model = ModelBuilder::new();
    write(&model);
    model.build().unwrap()
}

/// The largest standard error that tests anything, as a share of the size of what is estimated.
const MAX_ERROR: f64 = 0.2;
/// A square is noisier, above all from the far starts with which some tests provoke a bias.
const MAX_ERROR_OF_SQUARE: f64 = 0.5;

/// An expected value below 1 is taken to be of size 1, so scale a quantity whose units are far from that.
#[track_caller]
pub fn assert_within(found: f64, se: f64, expected: f64, what: &str) {
    assert_sharp_and_within(found, se, expected, MAX_ERROR * expected.abs().max(1.0), what);
}

#[track_caller]
fn assert_sharp_and_within(found: f64, se: f64, expected: f64, max_se: f64, what: &str) {
    assert!(se <= max_se, "{what}: {found} +- {se} is too vague to test {expected}");
    assert!((found - expected).abs() <= 4.5 * se, "{what}: {found} +- {se}, expected {expected}");
}

#[track_caller]
pub fn assert_moments(estimate: &Estimate, mean: f64, second_moment: f64) {
    assert_sharp_and_within(
        estimate.mean,
        estimate.mean_se,
        mean,
        MAX_ERROR * second_moment.sqrt(),
        &estimate.name,
    );
    assert_sharp_and_within(
        estimate.second_moment,
        estimate.second_moment_se,
        second_moment,
        MAX_ERROR_OF_SQUARE * second_moment,
        &format!("{}^2", estimate.name),
    );
}

#[track_caller]
pub fn assert_banana(summary: &Summary) {
    assert!(summary.unbiased, "{:?}", summary.warnings);
    assert_moments(&summary.estimates[0], 1.0, 1.5);
    assert_moments(&summary.estimates[1], 1.5, 4.8);
}

/// Every moment against a reference file with errors of its own: no outlier, and z of the right size.
#[track_caller]
pub fn assert_reference_moments(summary: &Summary, name: &str) {
    assert!(summary.unbiased, "{:?}", summary.warnings);
    let file = reference(name);
    let [means, mean_ses, seconds, second_ses] =
        ["mean", "mean_se", "second_moment", "second_moment_se"].map(|key| numbers(&file[key]));
    assert_eq!(summary.estimates.len(), means.len());
    for (estimate, second) in summary.estimates.iter().zip(&seconds) {
        let errors = [estimate.mean_se / second.sqrt(), estimate.second_moment_se / second];
        assert!(errors.iter().all(|&error| error <= MAX_ERROR), "{}: errors of {errors:?}", estimate.name);
    }
    let scores = summary.estimates.iter().enumerate().flat_map(|(i, estimate)| {
        [
            (estimate.mean - means[i]) / estimate.mean_se.hypot(mean_ses[i]),
            (estimate.second_moment - seconds[i]) / estimate.second_moment_se.hypot(second_ses[i]),
        ]
    });
    let (worst, squares) =
        scores.fold((0.0f64, 0.0), |(worst, squares), z| (worst.max(z.abs()), squares + z * z));
    let root_mean_square = (squares / (2 * means.len()) as f64).sqrt();
    assert!(worst < 5.0 && (0.7..1.3).contains(&root_mean_square), "worst z {worst}, rms {root_mean_square}");
}

#[track_caller]
pub fn assert_error<T: std::fmt::Debug>(result: unbiased_hmc::Result<T>, expected: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(expected), "{message}");
}

/// A run's JSON, less the one field that may differ between equal runs.
pub fn bits(summary: &Summary) -> Value {
    let mut json = serde_json::to_value(summary).unwrap();
    json["seconds"].take();
    json
}

#[test]
fn a_vague_estimate_passes_for_nothing() {
    let passes = |se: f64| std::panic::catch_unwind(|| assert_within(3.1, se, 3.0, "x")).is_ok();
    assert_eq!([0.1, 0.01, 1.0, f64::INFINITY, f64::NAN].map(passes), [true, false, false, false, false]);
}
