//! Choosing a plan. All of it ends before estimation starts, and runs on streams of its own.
//!
//! With no preset: warm up many chains and fit their coordinates, search for a transition whose pairs meet
//! soon, then run a last pilot for the lag, k, m, the control variates and the replicates.

mod aim;
mod candidates;
mod choices;
mod evidence;
mod pilot;
mod planning;
mod preset;
mod rounding_noise;
mod search;
mod span;
mod survey;
mod trial;
mod trouble;
mod warm_up;

use choices::MetricChoice;
pub(crate) use choices::{Choices, Recipe};

use crate::base::error::{Error, Result};
use crate::base::profile::stage;
use crate::base::random::Purpose;
use crate::graph::coordinates::Coordinates;
use crate::graph::map::Map;
use crate::infer::job::Job;
use crate::infer::path::frames;
use crate::infer::plan::{Contents, Fault, Metric, Spent};
use crate::infer::precision::{Rounding, TUNING_TOLERANCE, TooRough, adapter_fails, final_rounding};
use crate::model::Law;

const TYPICAL_POINTS: usize = 16;

/// The coordinates that chains run in, where they start, and what finding those revealed.
pub(crate) struct Ground {
    /// To the model's parameters, from the coordinates that all the rest is in.
    map: Option<Map>,
    /// The coordinates that set the scales of others in it.
    hubs: Vec<usize>,
    /// For each of several modes, the coordinates in which it is about standard normal.
    modes: Vec<Coordinates>,
    /// The iterations that a run needs, over all its pairs, to weigh the smallest of them.
    least_iterations: f64,
    /// The cause to give if pairs do not meet.
    if_unmet: Option<Fault>,
    pub metric: Metric,
    pub coordinates: Coordinates,
    pub start: Law,
    /// The step size that the warm-up's chains settled on.
    step_size: f64,
    /// Whether they often ran off the support of the density.
    has_edge: bool,
    /// Whether `f32` must be checked beyond where they went.
    doubts_tails: bool,
    faults: Vec<Fault>,
    notes: Vec<String>,
}

impl Ground {
    /// Without a warm-up.
    pub fn given(metric: Metric, coordinates: Coordinates, start: Law) -> Self {
        Self {
            map: None,
            hubs: Vec::new(),
            modes: Vec::new(),
            least_iterations: 0.0,
            if_unmet: None,
            metric,
            coordinates,
            start,
            step_size: f64::NAN,
            has_edge: false,
            doubts_tails: false,
            faults: Vec::new(),
            notes: Vec::new(),
        }
    }
}

/// What tuning found.
pub(crate) struct Tuning<'a> {
    pub plan: Contents,
    /// The job as the plan shapes it.
    pub shaped: Job<'a>,
    pub spent: Spent,
    /// At the plan's typical points, in the precision that it ended in.
    pub rounding: Rounding,
}

/// What a stage found or why it needs `f64`, and what it spent either way.
pub(crate) struct Attempt<T> {
    pub found: Result<T, TooRough>,
    pub spent: Spent,
}

pub(crate) fn tune<'a>(job: &Job<'a>, choices: &Choices) -> Result<Tuning<'a>> {
    let Attempt { found, spent } = attempt_plan(job, choices)?;
    match found {
        Ok(tuning) => Ok(tuning),
        // What was learned with too rough a density is worthless.
        Err(why) => {
            let mut again = tune(&why.mend(job), choices)?;
            again.plan.too_rough = again
                .plan
                .too_rough
                .filter(|later| !later.keeps_gradients || why.keeps_gradients)
                .or(Some(why));
            Ok(Tuning { spent: spent + again.spent, ..again })
        }
    }
}

fn attempt_plan<'a>(job: &Job<'a>, choices: &Choices) -> Result<Attempt<Tuning<'a>>> {
    let _stage = stage("other tuning");
    let warm_up = match find_ground(job, choices) {
        Err(error) if error.is_failed_start() && job.device().is_single_precision() => {
            Attempt { found: Err(TooRough::at_the_starts()), spent: Spent::default() }
        }
        other => other.map_err(|error| explain_start(job, error))?,
    };
    let mut ground = match warm_up.found {
        Ok(ground) => ground,
        Err(why) => return Ok(Attempt { found: Err(why), spent: warm_up.spent }),
    };
    let mut shaped = job.deferring(job.model().worth_recording()).mapped(ground.map.as_ref());
    let (mut path, mut spent_before) = (None, warm_up.spent);
    if let (true, Recipe::Search(pins)) = (choices.is_for_evidence, &choices.recipe) {
        shaped = TooRough::for_the_evidence().mend(&shaped);
        let (fitted, spent) = evidence::fit_path([job, &shaped], choices, pins, &mut ground)?;
        shaped = shaped.of(fitted.temper(shaped.model(), frames(&ground.modes, &ground.coordinates)));
        (path, spent_before) = (Some(fitted), spent_before + spent);
    }
    let job = &shaped.clone();
    let Attempt { found, spent } = match &choices.recipe {
        Recipe::Search(pins) => planning::tuned_plan(job, choices, pins, ground)?,
        Recipe::Paper(transition) | Recipe::ExactFlow(transition) => {
            planning::fixed_plan(job, choices, *transition, ground)?
        }
    };
    let spent = spent_before + spent;
    let plan = match found {
        Ok(plan) => Contents { too_rough: path.is_some().then(TooRough::for_the_evidence), path, ..plan },
        Err(why) => return Ok(Attempt { found: Err(why), spent }),
    };
    let rounding = final_rounding(job, &plan.coordinates, &plan.typical_points)?;
    let found = rounding.judge(TUNING_TOLERANCE).map_or(Ok(Tuning { plan, shaped, spent, rounding }), Err);
    Ok(Attempt { found, spent })
}

/// Some points like those that the warm-up starts from.
fn starts(job: &Job) -> Result<Vec<Vec<f64>>> {
    let (model, mut stream) = (job.model(), job.streams().get(Purpose::WarmUp(0), 0));
    let law = model.start.as_ref().unwrap_or(&Law::DISPERSED);
    law.validate(model.dim())?;
    Ok((0..TYPICAL_POINTS).map(|_| law.draw(model.dim(), &mut stream)).collect())
}

/// The model's own account of a failed start, where it has one, in place of `error`.
fn explain_start(job: &Job, error: Error) -> Error {
    let explain = job.model().explain.as_ref().filter(|_| error.is_failed_start());
    explain.and_then(|explain| starts(job).ok()?.iter().find_map(|start| explain(start))).unwrap_or(error)
}

pub(crate) fn find_ground(job: &Job, choices: &Choices) -> Result<Attempt<Ground>> {
    let paper_start = job.model().start.clone().unwrap_or(Law::Normal { mean: 0.0, sd: 1.0 });
    paper_start.validate(job.model().dim())?;
    let (plain, quantities) = (&job.for_warm_up(), job.model().worth_recording());
    if adapter_fails(plain, &Coordinates::Identity, &starts(job)?)? {
        return Ok(Attempt { found: Err(TooRough::on_the_adapter()), spent: Spent::default() });
    }
    match (&choices.recipe, &choices.metric) {
        (Recipe::Search(_), _) => warm_up::warm_up(plain, quantities, choices),
        (_, MetricChoice::Given(metric, coordinates)) => Ok(Attempt {
            found: Ok(Ground::given(*metric, coordinates.clone(), paper_start)),
            spent: Spent::default(),
        }),
        (_, MetricChoice::Fitted(_)) => {
            let Attempt { found, spent } = warm_up::warm_up(plain, quantities, choices)?;
            Ok(Attempt { found: found.map(|ground| Ground { start: paper_start, ..ground }), spent })
        }
    }
}
