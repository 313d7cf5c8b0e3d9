//! Models written by users, and their mistakes.

use unbiased_hmc::{Backend, ErrorKind, Model, ModelBuilder, Sampler, Start, models};

use crate::common::*;

#[test]
fn mistakes_come_back_from_build() {
    type Write = fn(&ModelBuilder);
    let cases: [(Write, &str); 10] = [
        (|_| {}, "has 0 parameters"),
        (|m| _ = m.scalar("x"), "no log density"),
        (|m| m.add_log_density(m.vector("x", 2) + m.data([1.0, 2.0, 3.0])), "arrays of 2 and 3 elements"),
        (|m| m.add_log_density(m.vector("x", 2).at(2)), "index 2 is outside"),
        (|m| m.add_log_density(m.vector("x", 0).slice(0..1).exp()), "has 0 elements"),
        (|m| m.add_log_density(m.scalar("x") * m.data([1.0, f64::NAN])), "NaN at index 1"),
        (|m| m.add_log_density(&m.matrix(2, 2, [1.0; 3]) * m.vector("x", 2)), "given 3 entries"),
        (
            |m| m.add_log_density(&m.matrix(2, 3, [1.0; 6]) * m.vector("x", 2)),
            "3 columns was multiplied by 2",
        ),
        (|m| m.add_log_density(m.scalar("x") + m.scalar("x")), "\"x\" stands for two"),
        (|m| m.add_log_density(m.recurrence(3, [m.scalar("x")], |[state]| [state.sum()])[0]), "element-wise"),
    ];
    for (write, expected) in cases {
        let model = ModelBuilder::new();
        write(&model);
        assert_error(model.build(), expected);
    }
    let (model, other) = (ModelBuilder::new(), ModelBuilder::new());
    model.add_log_density(model.scalar("x") + other.vector("y", 40).exp());
    assert_error(model.build(), "another ModelBuilder");
}

/// An exponential with rate 2, which is minus infinity below 0.
fn exponential() -> Model {
    let callback = Model::from_callback(["x"], |points, log_densities, gradients| {
        for (index, &x) in points.iter().enumerate() {
            (log_densities[index], gradients[index]) =
                (if x < 0.0 { f64::NEG_INFINITY } else { -2.0 * x }, -2.0);
        }
        Ok(())
    });
    callback.unwrap()
}

#[test]
fn a_callback_with_an_edge_is_sampled() {
    for backend in [Backend::Auto, Backend::Reference] {
        let summary = Sampler::new(&exponential()).backend(backend).run().unwrap();
        assert!(summary.unbiased, "{:?}", summary.warnings);
        assert_moments(&summary.estimates[0], 0.5, 0.5);
    }
    assert_error(Sampler::new(&exponential()).backend(Backend::Gpu).run(), "runs on the host");
}

#[test]
fn a_failing_callback_ends_the_run() {
    let model = Model::from_callback(["x"], |_, _, _| Err("no licence".into())).unwrap();
    let error = Sampler::new(&model).run().unwrap_err();
    assert_eq!(
        (error.kind(), error.to_string().as_str()),
        (ErrorKind::Failure, "the model's callback failed: no licence")
    );
}

#[test]
fn no_name_stands_for_two_quantities() {
    assert_error(Model::from_callback(["x", "x"], |_, _, _| Ok(())), "\"x\" stands for two");
    assert_error(Sampler::new(&exponential()).add_quantity("x", |x| x[0]).run(), "\"x\" stands for two");
}

#[test]
fn bad_starts_are_errors() {
    assert_error(
        Sampler::new(&exponential().with_start(Start::point([-1.0]))).run(),
        "not finite at the starting point",
    );
    assert_error(
        Sampler::new(&exponential().with_start(Start::uniform(-2.0, -1.0))).run(),
        "any of 100 starting points",
    );
    assert_error(paper(&models::banana().with_start(Start::point([1.0]))).run(), "must be 2 finite numbers");
    assert_error(paper(&exponential()).run(), "the paper has no settings for this model");
}
