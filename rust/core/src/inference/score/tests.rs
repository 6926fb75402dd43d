//! The general engine against the tuned one, and its draws' interpolation against integration.

use super::plan::Plan;
use super::sums::Sums;
use crate::Vector;
use crate::inference::moments::{Battery, MomentTest};
use crate::inference::request::Request;
use crate::model::contract::{Data, Model, Options, Setting};
use crate::model::flexible::Flexible;
use crate::model::limits::Limits;
use crate::model::survey::Survey;
use crate::model::tests::{design, latent, ones};
use crate::model::truncated::Truncated;
use crate::numeric::panel::Panel;
use crate::numeric::precision::Precision;
use crate::numeric::vector::on_every_level;

fn fitted<M: Model>(errors: &str, limits: (f64, f64), binary: bool, scaled: bool) -> (M, Vector) {
    let data = Data {
        x: design(4, 0),
        others: scaled
            .then(|| ("scale".into(), design(2, 1)))
            .into_iter()
            .collect(),
        y: Panel::from_values(&latent(0)),
        extras: Default::default(),
        limits: Limits::constant(limits.0, limits.1),
        weights: ones(),
    };
    let options = Options::default()
        .with("errors", Setting::Text(errors.into()))
        .with("binary", Setting::Whole(binary.into()));
    let model = M::new(data, &options).unwrap();
    let theta = model.fit(None).unwrap().theta;
    (model, theta)
}

fn requests(names: &[&str], method: &str) -> Vec<Request> {
    let request = |name: &&str| Request {
        name: name.to_string(),
        method: method.into(),
        variables: (*name == "omitted").then(|| design(3, 7)),
    };
    names.iter().map(request).collect()
}

fn statistics<M: Model>(
    (model, theta): &(M, Vector),
    requests: &[Request],
    precision: Precision,
) -> Vec<f64> {
    let survey = Survey::default();
    let plan = Plan::new(model, theta, requests, &survey).unwrap();
    let tested = Sums::new(&plan, precision).evaluate(model, theta);
    tested.statistics.iter().map(|found| found.value).collect()
}

fn assert_close(found: &[f64], wanted: &[f64], tolerance: f64) {
    for (a, b) in found.iter().zip(wanted) {
        assert!(
            (a / b - 1.0).abs() < tolerance,
            "{found:?} against {wanted:?}"
        );
    }
}

const SCORE_TESTS: [&str; 3] = ["heteroskedasticity", "reset", "omitted"];
const INFINITY: f64 = f64::INFINITY;

#[test]
fn under_the_normal_law_it_gives_the_tuned_statistics() {
    let cases = [
        ((0.0, INFINITY), false),
        ((-INFINITY, 1.0), false),
        ((0.0, 1.5), false),
        ((0.0, 0.0), true),
    ];
    for ((limits, binary), scaled) in cases
        .into_iter()
        .flat_map(|case| [(case, false), (case, true)])
    {
        let fit = fitted::<Flexible>("normal", limits, binary, scaled);
        for method in ["expected", "opg", "robust"] {
            let requests = requests(&SCORE_TESTS, method);
            let named = |request: &Request| MomentTest::named(&request.name, request).unwrap();
            let tests: Vec<_> = requests.iter().map(named).collect();
            let battery = Battery::new(&fit.0.latent.equations, &tests).unwrap();
            let mut workspace = battery.workspace(Precision::Full);
            let tuned = battery.evaluate(&fit.0.outcome, &fit.1, &mut workspace);
            let tuned: Vec<f64> = tuned.iter().map(|found| found.value).collect();
            assert_close(&statistics(&fit, &requests, Precision::Full), &tuned, 1e-8);
        }
    }
}

#[test]
fn a_draws_statistics_are_close_to_the_exact_ones_on_every_instruction_set() {
    fn check<M: Model>(fit: (M, Vector)) {
        let requests = requests(&["distribution", "heteroskedasticity", "reset"], "expected");
        let exact = statistics(&fit, &requests, Precision::Full);
        for found in on_every_level(|| statistics(&fit, &requests, Precision::Draw)) {
            assert_close(&found, &exact, 2e-3);
        }
    }
    for errors in ["normal", "logistic", "t", "sinh_arcsinh"] {
        for limits in [(0.0, INFINITY), (-INFINITY, 1.0), (0.0, 1.5)] {
            check(fitted::<Flexible>(errors, limits, false, false));
        }
        check(fitted::<Truncated>(errors, (-3.5, INFINITY), false, true));
    }
}
