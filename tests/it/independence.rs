//! Different fits share no random numbers, even with one seed, and the same fit always has the same ones.

use std::path::Path;

use tempfile::tempdir;
use unbiased_hmc::{DrawFiles, Model, Sampler, draws, generate, models::Stan};

use crate::common::*;

const PROGRAM: &str = "data { vector[3] y; } parameters { real mu; } model { y ~ normal(mu, 1); }
    generated quantities { real noise = normal_rng(0, 1); }";

fn stan(program: &str, data: &str) -> Model {
    Stan::text(program).data_json(data).compile().unwrap()
}

fn column(files: &DrawFiles, name: &str) -> Vec<f64> {
    let mut values = Vec::new();
    for file in &files.files {
        let mut reader = csv::ReaderBuilder::new().comment(Some(b'#')).from_path(file).unwrap();
        let place = reader.headers().unwrap().iter().position(|header| header == name).unwrap();
        values.extend(reader.records().map(|row| row.unwrap()[place].parse::<f64>().unwrap()));
    }
    values
}

/// With the paper's preset and a given window, both fits keep the same iterations.
fn fit(model: &Model, directory: &Path) -> DrawFiles {
    paper(model).step_size(0.3).leapfrog_steps(3).k(20).m(60).output(directory).run().unwrap();
    draws(directory).unwrap()
}

#[track_caller]
fn assert_uncorrelated(files: &[DrawFiles; 2], name: &str) {
    let [first, second] = files.each_ref().map(|files| {
        let values = column(files, name);
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let norm = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt();
        Vec::from_iter(values.iter().map(|value| (value - mean) / norm))
    });
    let correlation: f64 = first.iter().zip(&second).map(|(a, b)| a * b).sum();
    // Each fit's draws are worth at least half their number.
    assert!(correlation.abs() < 4.5 * (2.0 / first.len() as f64).sqrt(), "{name}: {correlation}");
}

#[test]
fn fits_to_other_data_or_of_another_model_are_uncorrelated() {
    let built =
        |centre: f64| build(|model| model.add_log_density(-1.5 * (model.scalar("mu") - centre).square()));
    let callback = |centre: f64| {
        let density = move |points: &[f64], log_densities: &mut [f64], gradients: &mut [f64]| {
            for (index, mu) in points.iter().enumerate() {
                (log_densities[index], gradients[index]) =
                    (-1.5 * (mu - centre).powi(2), -3.0 * (mu - centre));
            }
            Ok(())
        };
        Model::from_callback(["mu"], density).unwrap()
    };
    let data = r#"{"y": [1, 2, 3]}"#;
    for models in [
        [stan(PROGRAM, data), stan(PROGRAM, r#"{"y": [1, 2, 3.001]}"#)],
        [stan(PROGRAM, data), stan(&PROGRAM.replace("(mu, 1)", "(mu, 1.001)"), data)],
        [built(0.0), built(0.001)],
        [callback(0.0), callback(0.001)],
    ] {
        let folders = [tempdir().unwrap(), tempdir().unwrap()];
        assert_uncorrelated(&[0, 1].map(|index| fit(&models[index], folders[index].path())), "mu");
    }
}

#[test]
fn quantities_generated_from_two_fits_have_noise_of_their_own() {
    let (folder, predictor) = (tempdir().unwrap(), stan(PROGRAM, r#"{"y": [0, 0, 0]}"#));
    let generated = [1, 2].map(|last| {
        let [run, output] = ["run", "output"].map(|name| folder.path().join(format!("{name}{last}")));
        fit(&stan(PROGRAM, &format!(r#"{{"y": [0, 0, {last}]}}"#)), &run);
        generate(run, &predictor, 1, output).unwrap()
    });
    assert_uncorrelated(&generated, "noise");
}

#[test]
fn layout_comments_unused_data_and_the_file_format_change_no_bit() {
    let folder = tempdir().unwrap();
    let dump = folder.path().join("data.R");
    std::fs::write(&dump, "unused <- 7\ny <- c(-0.0, 2e0, 3L)\n").unwrap();
    let reworded = format!("// A comment.\n{}", PROGRAM.replace(' ', "\r\n\t"));
    let models =
        [stan(PROGRAM, r#"{"y": [0, 2, 3.0]}"#), Stan::text(reworded).data_file(dump).compile().unwrap()];
    let [one, other] = models.map(|model| bits(&Sampler::new(&model).run().unwrap()));
    assert_eq!(one, other);
}
