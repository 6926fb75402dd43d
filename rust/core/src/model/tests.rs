//! Every likelihood against finite differences, and the quick fit against the guarded one.

use super::censored::Censored;
use super::contract::{Data, Model, Options};
use super::likelihood::Likelihood;
use super::limits::{Limit, Limits, Outcome};
use super::sampler::Sampler;
use super::selection::{Sample, Selection};
use super::truncated::Truncated;
use super::two_part::TwoPart;
use super::two_step::{Stacked, TwoStep};
use crate::numeric::newton::Objective;
use crate::numeric::panel::Panel;
use crate::numeric::random::Stream;
use crate::numeric::vector::on_every_level;
use crate::{Matrix, Vector};

pub const ROWS: usize = 531;

/// A constant and normal columns.
pub fn design(width: usize, index: u64) -> Panel {
    let mut x = Matrix::from_vec(ROWS, width, Stream::new(11, index).normal_vec(ROWS * width));
    x.column_mut(0).fill(1.0);
    Panel::from_matrix(&x)
}

/// The second column of design 0 plus noise.
pub fn latent(index: u64) -> Vec<f64> {
    let noise = Stream::new(12, index).normal_vec(ROWS);
    design(4, 0)
        .to_matrix()
        .column(1)
        .iter()
        .zip(noise)
        .map(|(x, e)| 0.3 + 0.7 * x + e)
        .collect()
}

pub fn ones() -> Panel {
    Panel::constant(ROWS, 1.0)
}

pub fn uneven() -> Panel {
    Panel::from_values(&(0..ROWS).map(|i| 1.0 + (i % 3) as f64).collect::<Vec<_>>())
}

pub fn two_limits() -> Limits {
    let left: Vec<f64> = (0..ROWS).map(|i| -0.1 * (i % 5) as f64).collect();
    Limits {
        left: Limit::PerRow(Panel::from_values(&left)),
        right: Limit::Constant(1.5),
    }
}

fn assert_derivatives(model: &impl Likelihood, size: usize) {
    let theta = Vector::from_vec(Stream::new(13, 0).normal_vec(size)) * 0.3;
    assert_derivatives_at(model, theta);
}

pub fn assert_derivatives_at(model: &impl Likelihood, theta: Vector) {
    let (at, size) = (model.evaluate(&theta), theta.len());
    let value = |step: Vector| {
        model
            .evaluate(&Likelihood::advance(model, &theta, &step))
            .value
    };
    let unit = |j: usize| Vector::from_fn(size, |i, _| if i == j { 1e-4 } else { 0.0 });
    for j in 0..size {
        let slope = (value(unit(j)) - value(-unit(j))) / 2e-4;
        assert!(
            (slope - at.gradient[j]).abs() < 1e-6 * at.gradient.amax(),
            "score {j}"
        );
        for k in 0..size {
            let (sum, gap) = (unit(j) + unit(k), unit(j) - unit(k));
            let bend = (value(-&gap) + value(gap) - value(-&sum) - value(sum)) / 4e-8;
            assert!(
                (bend - at.information[(j, k)]).abs() < 1e-5 * at.information.amax(),
                "Hessian {j} {k}"
            );
        }
    }
}

#[test]
fn tobit_and_probit_derivatives() {
    let (censored, binary) = (
        Outcome::censor(&latent(0), &two_limits()),
        Outcome::binary(&latent(0)),
    );
    for (scale, tobit_size, probit_size) in [(None, 5, 4), (Some(design(3, 1)), 7, 6)] {
        let tobit = Censored::tobit(design(4, 0), scale.clone(), two_limits(), uneven()).unwrap();
        assert_derivatives(&tobit.given(&censored), tobit_size);
        let probit = Censored::probit(design(4, 0), scale, uneven()).unwrap();
        assert_derivatives(&probit.given(&binary), probit_size);
    }
}

#[test]
fn truncated_and_two_part_derivatives() {
    let (y, options) = (Panel::from_values(&latent(0)), Options::default());
    let mut data = Data {
        x: design(4, 0),
        others: [("selection".into(), design(3, 1))].into(),
        extras: [("selected".into(), y.clone())].into(),
        y,
        limits: two_limits(),
        weights: uneven(),
    };
    assert_derivatives(&Truncated::new(data.clone(), &options).unwrap(), 5);
    data.limits = Limits::constant(0.0, f64::INFINITY);
    assert_derivatives(&TwoPart::new(data, &options).unwrap(), 8);
}

#[test]
fn heckman_derivatives() {
    let (selected, y) = (Outcome::binary(&latent(0)), Panel::from_values(&latent(1)));
    let model = Selection::new(design(3, 1), design(4, 0), &selected, uneven()).unwrap();
    let sample = Sample {
        model: &model,
        selected: &selected,
        y: &y,
    };
    assert_derivatives(&sample, 9);

    let gamma = model.probit.fit(&selected).unwrap().theta;
    let (theta, stacked) = (
        TwoStep::fit(&sample, &gamma).unwrap().stacked(),
        Stacked(sample),
    );
    let at = stacked.evaluate(&theta);
    assert!(
        at.gradient.amax() < 1e-9,
        "the estimates solve the conditions"
    );
    let jacobian = stacked.jacobian(at.information);
    for j in 0..9 {
        let step = Vector::from_fn(9, |i, _| if i == j { 1e-5 } else { 0.0 });
        let change = stacked.evaluate(&(&theta - &step)).gradient
            - stacked.evaluate(&(&theta + step)).gradient;
        assert!(
            (change / 2e-5 - jacobian.column(j)).amax() < 1e-5,
            "column {j}"
        );
    }
}

#[test]
fn the_quick_refit_equals_a_cold_fit_on_every_instruction_set() {
    let tobit = |weights| Censored::tobit(design(4, 0), None, two_limits(), weights).unwrap();
    let probit = |weights| Censored::probit(design(4, 0), None, weights).unwrap();
    for model in [
        tobit(ones()),
        probit(ones()),
        tobit(uneven()),
        probit(uneven()),
    ] {
        let theta = model
            .fit(&Outcome::censor(&latent(0), &model.limits))
            .unwrap()
            .theta;
        let estimates = on_every_level(|| {
            let sampler = Sampler::new(&model, &theta);
            let mut draw = sampler.workspace();
            for index in 0..100 {
                sampler.draw(&mut Stream::new(5, index), &mut draw);
                sampler.refit(&mut draw).unwrap();
                assert!((model.fit(&draw.outcome).unwrap().theta - &draw.theta).amax() < 1e-8);
            }
            draw.theta
        });
        assert!(
            estimates
                .iter()
                .all(|other| (other - &estimates[0]).amax() < 1e-12)
        );
    }
}
