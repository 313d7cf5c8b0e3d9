//! `uhmc devices --check`.

use crate::command::Folder;

#[test]
fn the_check_compares_and_times_each_adapter() {
    let json = Folder::with(&[]).json("devices --check");
    let adapter = &json["adapters"][0];
    assert!(adapter["passed"] == true && adapter["failure"].is_null(), "{adapter}");
    assert!(adapter["name"].is_string() && adapter["gradients_per_second"].is_f64(), "{adapter}");
    let comparisons = adapter["comparisons"].as_array().unwrap();
    assert_eq!(comparisons.len(), 13);
    for comparison in comparisons {
        // No error at all would mean that f32 was not what ran.
        let [error, tolerance] = ["error", "tolerance"].map(|field| comparison[field].as_f64().unwrap());
        assert!(0.0 < error && error <= tolerance, "{comparison}");
    }
}

#[test]
fn a_check_of_no_adapter_fails() {
    let outcome = Folder::with(&[]).run_with("devices --check", &[("WGPU_BACKEND", "noop")]);
    assert!(outcome.status == 1 && outcome.errors.contains("nothing was checked"), "{}", outcome.errors);
}
