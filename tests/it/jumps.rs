//! Densities with jumps, walls and steep steps, against quadrature. Their gradients do not show what their means are.

use rand::{RngExt, SeedableRng};
use unbiased_hmc::{Backend, Sampler, Summary, models::Stan};

use crate::common::*;

/// A Gaussian, whose log density gains `height` times a step that rises from 0 to 1 about `place`.
struct Stepped {
    place: f64,
    height: f64,
    form: Form,
    /// The posterior is that of `centre + scale * u`, where u is the variable above.
    centre: f64,
    scale: f64,
    /// Further parameters, each correlated with that one.
    others: usize,
}

#[derive(Clone, Copy)]
enum Form {
    Branch,
    Sign,
    /// Of this steepness.
    Tanh(f64),
    /// These two take all the mass from the side away from the mode, whatever the height.
    SoftWall(f64),
    Wall,
}

impl Stepped {
    fn draw(seed: u64) -> Self {
        let rng = &mut rand_pcg::Pcg64::seed_from_u64(seed);
        let steepness = 10f64.powf(rng.random_range(1.0..6.0));
        let forms = [Form::Branch, Form::Sign, Form::Tanh(steepness), Form::SoftWall(steepness), Form::Wall];
        let scale = 10f64.powf(rng.random_range(-1.0..1.0));
        Self {
            place: rng.random_range(-3.2..3.2),
            height: 10f64.powf(rng.random_range(-1.5..0.5)) * if rng.random() { 1.0 } else { -1.0 },
            form: forms[seed as usize % forms.len()],
            centre: rng.random_range(-1.0..1.0),
            scale,
            others: [0, 0, 2, 15][rng.random_range(0..4)],
        }
    }

    fn program(&self) -> String {
        let Self { place, height, centre, scale, others, .. } = self;
        let (gap, inward) = (format!("(u - ({place:?}))"), -place.signum());
        let term = match self.form {
            Form::Branch => format!("{gap} > 0 ? {height:?} : 0"),
            Form::Sign => format!("{height:?} / 2 * {gap} / abs({gap})"),
            Form::Tanh(steepness) => format!("{height:?} / 2 * tanh({steepness:?} * {gap})"),
            Form::SoftWall(steepness) => format!("log_inv_logit({inward:?} * {steepness:?} * {gap})"),
            Form::Wall => format!("{inward:?} * {gap} > 0 ? 0 : negative_infinity()"),
        };
        format!(
            "parameters {{ real x; vector[{others}] y; }}
             model {{ real u = (x - ({centre:?})) / {scale:?}; target += -u * u / 2; y ~ normal(u, 1); target += {term}; }}"
        )
    }

    fn weight(&self, u: f64) -> f64 {
        let (gap, inward) = (u - self.place, -self.place.signum());
        let factor = match self.form {
            Form::Branch | Form::Sign => (self.height / 2.0 * gap.signum()).exp(),
            Form::Tanh(steepness) => (self.height / 2.0 * (steepness * gap).tanh()).exp(),
            Form::SoftWall(steepness) => 1.0 / (1.0 + (-inward * steepness * gap).exp()),
            Form::Wall => f64::from(inward * gap > 0.0),
        };
        factor * (-u * u / 2.0).exp()
    }

    /// By the midpoint rule in the log of the distance from the step, which resolves any steepness.
    fn mean(&self) -> f64 {
        let gaps = (0..30_000).map(|node| (-25.0 + (f64::from(node) + 0.5) / 1000.0).exp());
        let nodes = gaps.flat_map(|gap| [(self.place - gap, gap), (self.place + gap, gap)]);
        let masses = nodes.map(|(u, width)| (u, width * self.weight(u)));
        let (moment, mass) = masses.fold((0.0, 0.0), |sums, (u, mass)| (sums.0 + u * mass, sums.1 + mass));
        self.centre + self.scale * moment / mass
    }
}

fn run(program: &str, seed: u64, width: usize) -> Summary {
    let model = Stan::text(program).compile().unwrap();
    Sampler::new(&model).backend(Backend::Cpu).width(width).seed(seed).run().unwrap()
}

/// Returns the share of the runs whose interval covers, whatever their verdict.
fn coverage(runs: u64, width: usize) -> f64 {
    let (mut covered, mut trusted, mut warned, mut worst) = (0, 0, 0, 0f64);
    for seed in 0..runs {
        let density = Stepped::draw(seed);
        let (summary, exact) = (run(&density.program(), seed, width), density.mean());
        let x = &summary.estimates[0];
        let errors = (x.mean - exact).abs() / x.mean_se;
        assert!(
            !summary.unbiased || (errors < 5.0 && x.mean_se < x.sd / 10.0),
            "{seed}: {} +- {}, not {exact}: {}",
            x.mean,
            x.mean_se,
            density.program()
        );
        covered += u64::from((x.mean_interval[0]..=x.mean_interval[1]).contains(&exact));
        trusted += u64::from(summary.unbiased);
        warned += u64::from(summary.unbiased && !summary.warnings.is_empty());
        worst = worst.max(errors);
    }
    println!("{trusted} of {runs} trusted, {warned} warned, {covered} covered, worst {worst:.1} errors");
    // Trajectories that bounce off a very steep wall count as divergences, which can cost a run its good verdict.
    assert!(trusted >= runs - runs / 15);
    covered as f64 / runs as f64
}

#[test]
fn intervals_cover_on_steps_of_every_size_and_place() {
    let share = coverage(100, 16);
    assert!((share - 0.95).abs() < 2.5 * (0.95 * 0.05f64 / 100.0).sqrt(), "{share}");
}

#[test]
#[ignore = "takes minutes; docs/performance.md has the command"]
fn intervals_cover_on_1000_densities() {
    assert!([16, 4096].map(|width| coverage(1000, width)).iter().all(|share| (0.93..=0.97).contains(share)));
}

/// The gradient's own control variates would give 0 here, with next to no error.
#[test]
fn control_variates_gain_on_a_density_with_a_hidden_jump_and_add_no_bias() {
    let model = Stan::text("parameters { real x; } model { x ~ std_normal(); target += 0.1 * x / abs(x); }");
    let model = model.compile().unwrap();
    for backend in FAST_BACKENDS {
        let plan = Sampler::new(&model).backend(backend).replicates(2000).tune().unwrap();
        let sampler = Sampler::new(&model).backend(backend).plan(&plan);
        let [with, without] = [true, false].map(|on| sampler.clone().control_variates(on).run().unwrap());
        let (with, without) = (&with.estimates[0], &without.estimates[0]);
        assert_moments(with, 0.1f64.tanh() * (2.0 / std::f64::consts::PI).sqrt(), 1.0);
        assert!(with.mean_se < 0.75 * without.mean_se, "{} and {}", with.mean_se, without.mean_se);
    }
}
