//! The wider models against finite differences, and their draws against their likelihoods.

use super::contract::{Data, Model, Options, Setting};
use super::flexible::Flexible;
use super::likelihood::Likelihood;
use super::limits::Limits;
use super::noise::Noise;
use super::tests::{design, latent, two_limits, uneven};
use super::truncated::Truncated;
use super::two_part::TwoPart;
use crate::Vector;
use crate::numeric::newton::Objective;
use crate::numeric::panel::Panel;
use crate::numeric::random::Stream;

/// Random parameters, of which one is positive.
fn point(size: usize, positive: usize) -> Vector {
    let mut theta = Vector::from_vec(Stream::new(13, 0).normal_vec(size)) * 0.3;
    theta[positive] = 0.25;
    theta
}

/// Along a few random directions, which costs less than along each pair of axes.
fn assert_derivatives_at(model: &impl Likelihood, theta: Vector) {
    let at = model.evaluate(&theta);
    for index in 0..3 {
        let step = Vector::from_vec(Stream::new(14, index).normal_vec(theta.len())) * 1e-4;
        let [ahead, behind] = [step.clone(), -&step].map(|step| {
            model
                .evaluate(&Likelihood::advance(model, &theta, &step))
                .value
        });
        let slope = (ahead - behind) / 2.0 - at.gradient.dot(&step);
        assert!(slope.abs() < 1e-10 * at.gradient.amax(), "score: {slope}");
        let bend = 2.0 * at.value - ahead - behind - step.dot(&(&at.information * &step));
        assert!(
            bend.abs() < 1e-13 * at.information.amax(),
            "Hessian: {bend}"
        );
    }
}

/// Each law, with and without a scale equation and a logarithm.
fn wider_cases() -> Vec<(Data, Options)> {
    let mut cases = Vec::new();
    for errors in ["normal", "logistic", "t", "sinh_arcsinh"] {
        for is_wide in [false, true] {
            let mut options = Options::default().with("errors", Setting::Text(errors.into()));
            let mut data = Data {
                x: design(4, 0),
                others: [("selection".into(), design(3, 1))].into(),
                y: Panel::from_values(&latent(0)),
                extras: [("selected".into(), Panel::from_values(&latent(1)))].into(),
                limits: two_limits(),
                weights: uneven(),
            };
            if is_wide {
                options = options.with("transform", Setting::Text("log".into()));
                data.others.insert("scale".into(), design(2, 2));
                (data.y, data.limits) = (data.y.map(f64::exp), Limits::constant(0.8, 30.0));
            }
            cases.push((data, options));
        }
    }
    cases
}

#[test]
fn the_wider_models_derivatives() {
    for (data, options) in wider_cases() {
        let censored = Flexible::new(data.clone(), &options).unwrap();
        let size = censored.latent.size();
        assert_derivatives_at(&censored, point(size, size - 1));
        let truncated = Truncated::new(data.clone(), &options).unwrap();
        assert_derivatives_at(&truncated, point(size, size - 1));
        let two_part = TwoPart::new(data, &options).unwrap();
        assert_derivatives_at(&two_part, point(size + 3, size - 1));
    }
}

fn assert_refits<M: Model>(mut data: Data, options: &Options) {
    let mut model = M::new(data.clone(), options).unwrap();
    let mut theta = model.fit(None).unwrap().theta;
    for index in 0..3 {
        let stream = &mut Stream::new(15, index);
        data.set_outcomes(model.redraw(&theta, &mut Noise::new(stream)).unwrap());
        let cold = M::new(data.clone(), options).unwrap().fit(None).unwrap();
        let warm = model.fit(Some(&theta)).unwrap();
        assert!((warm.at.value - cold.at.value).abs() < 1e-6);
        theta = warm.theta;
    }
}

#[test]
fn a_warm_fit_to_a_draw_equals_a_cold_fit_to_its_record() {
    let (mut data, options) = wider_cases().remove(5);
    assert_refits::<Flexible>(data.clone(), &options);
    data.limits = Limits::constant(0.01, 1e4);
    assert_refits::<Truncated>(data.clone(), &options);
    data.limits = Limits::constant(0.0, f64::INFINITY);
    let options = options.with("outcome", Setting::Text("lognormal".into()));
    assert_refits::<TwoPart>(data, &options);
}
