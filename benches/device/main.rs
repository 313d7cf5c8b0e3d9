//! What limits the GPU back end: its kernels, the host's share, idle lanes, and a projection onto
//! hardware. docs/gpu.md has the method. Name `kernels`, `host`, `lanes` or `projection` to get only that part.

mod product;

use std::cell::OnceCell;
use std::time::Instant;

use product::Product;
use unbiased_hmc::internal::devices::{self, Metered};
use unbiased_hmc::{Backend, Model, Plan, Preset, Result, Sampler, models};

/// In the two products of a gradient of German credit.
const GRADIENT_OPERATIONS: f64 = 1.204e6;
const TILES: [[usize; 2]; 6] = [[8, 8], [16, 16], [32, 16], [32, 32], [48, 24], [64, 32]];
const ROUNDS: usize = 5;
/// The same on every machine, so that the counts are too.
const THREADS: usize = 2;
const PROJECTED_THREADS: usize = 8;

fn main() -> Result<()> {
    let parts: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let wanted = |part: &str| parts.is_empty() || parts.iter().any(|word| word == part);
    let german = models::german_credit();
    if wanted("kernels") {
        kernels(&german)?;
    }
    if wanted("host") {
        host(&german)?;
    }
    if wanted("lanes") {
        lanes(&german)?;
    }
    if wanted("projection") {
        projection(&german)?;
    }
    Ok(())
}

/// The paper's settings, cut off after `iterations`.
fn cut_short(model: &Model, iterations: usize) -> Sampler<'_> {
    Sampler::new(model).preset(Preset::Paper).k(0).m(iterations).max_iterations(iterations)
}

fn kernels(german: &Model) -> Result<()> {
    let Some(adapter) = devices::adapters().into_iter().next() else {
        println!("No GPU adapter was found.");
        return Ok(());
    };
    let product = Product::new(&adapter.name, if adapter.software { 8 } else { 64 });
    let rate = |tiled: &product::Tiled| {
        let started = Instant::now();
        (0..2).for_each(|_| product.run(tiled));
        2.0 * product::OPERATIONS / started.elapsed().as_secs_f64()
    };
    println!("On {}{}", adapter.name, if adapter.software { ", a software adapter" } else { "" });
    let mut tiles = Vec::from(TILES.map(|tile| product.tiled(tile)).map(|tiled| (rate(&tiled), tiled)));
    for (rate, tiled) in &tiles {
        println!("  stand-alone product, tile {:?}: {:.1} GFLOP/s", tiled.tile, rate / 1e9);
    }
    // One timing can mislead, so the best three stay in the race.
    tiles.sort_by(|a, b| b.0.total_cmp(&a.0));
    let best = || tiles[..3].iter().map(|(_, tiled)| rate(tiled)).fold(0.0, f64::max);

    let plan = cut_short(german, 16).backend(Backend::Cpu).replicates(256).tune()?;
    let (mut shares, mut before) = (Vec::new(), best());
    for _ in 0..ROUNDS {
        let ours = gradients_a_second(Sampler::new(german).backend(Backend::Gpu).plan(&plan))?;
        let after = best();
        shares.push((200.0 * ours * GRADIENT_OPERATIONS / (before + after), ours));
        before = after;
    }
    let [(least, _), (median, ours), (most, _)] = spread(shares);
    println!(
        "  German credit: {ours:.0} gradients/s, {median:.0}% ({least:.0} to {most:.0}) of the best product\n"
    );
    Ok(())
}

/// From the first pair's start, so without compiling.
fn gradients_a_second(sampler: Sampler) -> Result<f64> {
    let started = OnceCell::new();
    let cost = sampler.on_progress(|_| _ = started.set(Instant::now())).run()?.cost;
    Ok((cost.gradients - cost.tuning_gradients) as f64 / started.get().unwrap().elapsed().as_secs_f64())
}

fn host(german: &Model) -> Result<()> {
    let sampler = Sampler::new(german).backend(Backend::Cpu);
    let (paper, tuned) = (sampler.clone().preset(Preset::Paper).tune()?, sampler.tune()?);
    println!("German credit: the host's work for a GPU, as a share of the cpu back end's time");
    host_share("paper's settings", german, &paper)?;
    host_share("no flags", german, &tuned)
}

fn lanes(german: &Model) -> Result<()> {
    let tuned = Sampler::new(german).backend(Backend::Cpu).threads(THREADS);
    let paper = tuned.clone().preset(Preset::Paper);
    println!("\nGerman credit: live lanes as a share of those computed");
    let k = live_share("paper's settings, cpu", &paper, false)?.plan.settings().k;
    live_share("no flags, cpu", &tuned, false)?;
    // This leaves out only iterations after the meetings, whose batches are the fullest.
    live_share("paper's settings to m = 2k, batches of a hardware gpu", &paper.k(k).m(2 * k), true)?;
    live_share("no flags, batches of a hardware gpu", &tuned, true)?;
    Ok(())
}

fn live_share(name: &str, sampler: &Sampler, as_gpu: bool) -> Result<Metered> {
    let run = devices::meter(sampler, as_gpu)?;
    let Metered { plan, tuning, pairs } = &run;
    let share = |live: usize, computed: usize| 100.0 * live as f64 / computed as f64;
    println!(
        "  {name}: {:.1}% (tuning {:.1}%, {} pairs {:.1}%)",
        share(tuning.live + pairs.live, tuning.computed + pairs.computed),
        share(tuning.live, tuning.computed),
        plan.replicates(),
        share(pairs.live, pairs.computed)
    );
    Ok(run)
}

fn host_share(name: &str, model: &Model, plan: &Plan) -> Result<()> {
    // One thread's half of the 128 pairs that a run has at least.
    let sampler = Sampler::new(model).backend(Backend::Cpu).threads(1);
    let rounds = (0..ROUNDS).map(|_| devices::time_moves(&sampler, plan, 64, 40));
    let shares =
        rounds.map(|round| round.map(|[host, cpu]| (100.0 * host / cpu, host))).collect::<Result<_>>()?;
    let [(least, _), (median, host), (most, _)] = spread(shares);
    println!("  {name}: {median:.2}% ({least:.2} to {most:.2}), {:.2} microseconds a move", 1e6 * host);
    Ok(())
}

/// The least, median and greatest of some ratios, each with what goes with it.
fn spread(mut rounds: Vec<(f64, f64)>) -> [(f64, f64); 3] {
    rounds.sort_by(|a, b| a.0.total_cmp(&b.0));
    [0, rounds.len() / 2, rounds.len() - 1].map(|rank| rounds[rank])
}

fn projection(german: &Model) -> Result<()> {
    println!("\nGerman credit with no flags: a PROJECTION onto a 10 TFLOP/s device with 8 cores");
    println!("   width  pairs  stage   round trips  dispatches  bus MB      ms  idle");
    for width in [16, devices::hardware_width(german), 16_384] {
        let sampler = Sampler::new(german).backend(Backend::Cpu).threads(PROJECTED_THREADS).width(width);
        let Metered { plan, tuning, pairs } = devices::meter(&sampler, true)?;
        for (stage, readings) in [("tuning", &[tuning][..]), ("pairs", &[pairs]), ("all", &[tuning, pairs])] {
            let sum = |part: fn(&devices::Reading) -> f64| readings.iter().map(part).sum::<f64>();
            let seconds = sum(|reading| reading.projected_seconds);
            println!(
                "  {width:6}  {:5}  {stage:6}  {:11}  {:10}  {:6.0}  {:6.0}  {:3.0}%",
                plan.replicates(),
                sum(|reading| reading.traffic.round_trips),
                sum(|reading| reading.traffic.dispatches),
                sum(|reading| reading.traffic.bus_bytes) / 1e6,
                1e3 * seconds,
                100.0 * (1.0 - sum(|reading| reading.traffic.busy_seconds) / seconds),
            );
        }
    }
    Ok(())
}
