//! Replicates a second on each back end, as the pairs grow from 128 to 16,384.
//!
//! It prints a table, and draws `replicates.svg` beside the build. The model is cheap, so that the slow
//! back ends reach the largest size.

use std::cell::OnceCell;
use std::error::Error;
use std::time::Instant;

use plotters::prelude::*;
use unbiased_hmc::{Backend, Sampler, models};

const DIMENSION: usize = 50;
const PAIRS: [usize; 8] = [128, 256, 512, 1024, 2048, 4096, 8192, 16_384];
const PLOT: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/replicates.svg");

struct Curve {
    name: String,
    color: RGBColor,
    rates: Vec<f64>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let model = models::gaussian(DIMENSION)?;
    let plan = Sampler::new(&model).backend(Backend::Cpu).control_variates(false).tune()?;
    let mut curves = Vec::new();
    println!("Replicates a second at {PAIRS:?} pairs, of {} iterations", plan.settings().m);
    for (backend, color) in [(Backend::Cpu, BLUE), (Backend::Gpu, RED), (Backend::Reference, BLACK)] {
        let mut curve = Curve { name: String::new(), color, rates: Vec::new() };
        for pairs in PAIRS {
            // From the first pair's start, so without compiling.
            let started = OnceCell::new();
            let sampler = Sampler::new(&model).backend(backend).plan(&plan).replicates(pairs);
            let summary = sampler.on_progress(|_| _ = started.set(Instant::now())).run()?;
            curve.rates.push(pairs as f64 / started.get().ok_or("no pair began")?.elapsed().as_secs_f64());
            curve.name = format!("{backend:?}: {}", summary.device);
        }
        println!("{}: {:.0?}", curve.name, curve.rates);
        curves.push(curve);
    }
    draw(&curves)?;
    println!("Drew {PLOT}");
    Ok(())
}

fn draw(curves: &[Curve]) -> Result<(), Box<dyn Error>> {
    let rates = || curves.iter().flat_map(|curve| curve.rates.iter().copied());
    let (low, high) = (rates().fold(f64::INFINITY, f64::min), rates().fold(0.0, f64::max));
    let area = SVGBackend::new(PLOT, (720, 420)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(20)
        .x_label_area_size(40)
        .y_label_area_size(70)
        .build_cartesian_2d((100.0..20_000.0).log_scale(), (low / 8.0..high * 2.0).log_scale())?;
    let whole = |value: &f64| format!("{value:.0}");
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).x_label_formatter(&whole).y_label_formatter(&whole);
    mesh.x_desc("pairs").y_desc("replicates a second").draw()?;
    for &Curve { ref name, color, ref rates } in curves {
        let points = PAIRS.iter().zip(rates).map(|(&pairs, &rate)| (pairs as f64, rate));
        chart
            .draw_series(LineSeries::new(points, color.stroke_width(2)))?
            .label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], color.stroke_width(2)));
    }
    chart.configure_series_labels().position(SeriesLabelPosition::LowerRight).draw()?;
    Ok(area.present()?)
}
