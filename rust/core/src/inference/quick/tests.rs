//! Every instruction set's batches against single draws in double precision.

use super::{Quick, TOLERANCE};
use crate::Matrix;
use crate::inference::moments::{Battery, Form, Hypothesis, MomentTest};
use crate::model::censored::Censored;
use crate::model::clusters::Clusters;
use crate::model::limits::{Limits, Outcome};
use crate::model::sampler::Sampler;
use crate::model::survey::Survey;
use crate::numeric::panel::Panel;
use crate::numeric::precision::Precision;
use crate::numeric::random::Stream;
use crate::numeric::vector::{BATCH, on_every_level};

const ROWS: usize = 211;

/// Equal limits make a probit.
fn model(x: &Matrix, [left, right]: [f64; 2], scaled: bool, weights: Panel) -> Censored {
    let scale = scaled.then(|| Panel::from_matrix(&x.columns(0, 2).into()));
    let x = Panel::from_matrix(x);
    if left == right {
        Censored::probit(x, scale, weights).unwrap()
    } else {
        Censored::tobit(x, scale, Limits::constant(left, right), weights).unwrap()
    }
}

/// Checks what is vouched for, and returns its share.
fn share_vouched(
    rows: usize,
    limits: [f64; 2],
    scaled: bool,
    survey: &Survey,
    forms: [Form; 2],
) -> f64 {
    let stream = &mut Stream::new(11, 0);
    let mut x = Matrix::from_vec(rows, 3, stream.normal_vec(3 * rows));
    let y = (x.column(0) + x.column(1) * 0.6 - x.column(2) * 0.5).add_scalar(0.4);
    x.column_mut(0).fill(1.0);
    let weight = |_| {
        if survey.sampling_weights {
            3.0 + 9.0 * stream.uniform()
        } else {
            1.0
        }
    };
    let weights = Panel::from_values(&(0..rows).map(weight).collect::<Vec<_>>());
    let model = model(&x, limits, scaled, weights);
    let theta = model
        .fit(&Outcome::censor(y.as_slice(), &model.limits))
        .unwrap()
        .theta;
    let extra = Panel::from_matrix(&Matrix::from_vec(rows, 3, stream.normal_vec(3 * rows)));
    let tests = [
        (Hypothesis::Normality, forms[0]),
        (Hypothesis::Normality, forms[1]),
        (Hypothesis::Kurtosis, forms[0]),
        (Hypothesis::Heteroskedasticity, forms[0]),
        (Hypothesis::Omitted, forms[1]),
    ]
    .map(|(hypothesis, form)| MomentTest {
        hypothesis,
        form,
        variables: Some(extra.clone()),
    });
    let (battery, dependence) = (
        Battery::surveyed(&model, &tests, survey).unwrap(),
        survey.dependence(0.3),
    );

    let sampler = Sampler::new(&model, &theta).within(dependence);
    let (mut draw, mut own) = (sampler.workspace(), battery.workspace(Precision::Full));
    let mut exact = Vec::new();
    for index in BATCH..2 * BATCH {
        sampler.draw(&mut Stream::new(5, index as u64), &mut draw);
        sampler.refit(&mut draw).unwrap();
        exact.extend(
            battery
                .evaluate(&draw.outcome, &draw.theta, &mut own)
                .iter()
                .map(|s| s.value),
        );
    }
    let shares = on_every_level(|| {
        let quick = Quick::new(&battery, &theta, dependence).unwrap();
        assert_eq!(quick.pass.expansion.is_some(), rows > ROWS);
        let mut found = vec![0.0; exact.len()];
        quick.evaluate(5, BATCH, &mut quick.workspace(), &mut found);
        let vouched = found
            .iter()
            .zip(&exact)
            .filter(|(found, _)| !found.is_nan());
        for (found, exact) in vouched.clone() {
            assert!(
                (found / exact - 1.0).abs() < TOLERANCE / 2.0,
                "{found}, {exact}"
            );
        }
        vouched.count() as f64 / exact.len() as f64
    });
    shares.into_iter().fold(1.0, f64::min)
}

#[test]
fn every_kind_of_censoring_and_scale() {
    for limits in [
        [0.0, f64::INFINITY],
        [f64::NEG_INFINITY, 1.0],
        [-0.5, 1.5],
        [0.0, 0.0],
    ] {
        for scaled in [false, true] {
            let share = share_vouched(
                ROWS,
                limits,
                scaled,
                Survey::PLAIN,
                [Form::Expected, Form::Opg],
            );
            assert!(share > 0.8, "{limits:?}, {scaled}: {share}");
        }
    }
}

#[test]
fn many_rows_take_their_expected_products_from_a_series() {
    let forms = [Form::Expected; 2];
    let share = share_vouched(60_000, [0.0, f64::INFINITY], false, Survey::PLAIN, forms);
    assert!(share > 0.8, "{share}");
}

#[test]
fn clusters_and_weights() {
    let labels: Vec<i64> = (0..ROWS as i64).map(|row| row * row % 73).collect();
    for (clustered, sampling_weights) in
        [(false, false), (true, false), (false, true), (true, true)]
    {
        let survey = Survey {
            clusters: clustered.then(|| Clusters::new(&labels)),
            sampling_weights,
            ..Survey::default()
        };
        for (limits, scaled) in [([0.0, f64::INFINITY], true), ([0.0, 0.0], false)] {
            let share = share_vouched(
                ROWS,
                limits,
                scaled,
                &survey,
                [Form::Expected, Form::Robust],
            );
            assert!(
                share > 0.8,
                "{clustered}, {sampling_weights}, {limits:?}: {share}"
            );
        }
    }
}

#[test]
fn an_error_within_rounding_of_its_limit_stays_on_its_side() {
    let errors = Stream::new(5, 3).normal_vec(ROWS);
    let offset = |row: usize| if row.is_multiple_of(3) { 1e-11 } else { -1e-11 };
    let limits: Vec<f64> = errors
        .iter()
        .enumerate()
        .map(|(row, e)| e + offset(row))
        .collect();
    let ones = Panel::constant(ROWS, 1.0);
    let limits = Limits {
        left: crate::model::limits::Limit::PerRow(Panel::from_values(&limits)),
        ..Limits::constant(0.0, f64::INFINITY)
    };
    let model = Censored::tobit(ones.clone(), None, limits, ones).unwrap();
    let battery = Battery::new(&model, &[]).unwrap();
    on_every_level(|| {
        let quick = Quick::new(&battery, &crate::Vector::zeros(2), Default::default()).unwrap();
        let mut samples = quick.workspace();
        samples.draw(&quick.table, quick.dependence, |lane| {
            Stream::new(5, lane as u64)
        });
        for (row, error) in samples.errors().as_flattened()[..ROWS].iter().enumerate() {
            assert_eq!(
                error.0[3] < quick.table.cuts[row][0],
                offset(row) > 0.0,
                "{row}"
            );
        }
    });
}
