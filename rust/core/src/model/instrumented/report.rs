//! The parameters on the scale of the structural error.

use super::{Instrumented, upper_inverse};
use crate::model::likelihood::{Likelihood, TERMS, index_of, score};
use crate::model::report::Report;
use crate::numeric::panel::Scratch;
use crate::{Matrix, Vector};

/// The working parameters undone, or a change in them.
struct Structure {
    /// The first stage on its part of the basis, a column an equation.
    first: Matrix,
    /// The covariance of the first-stage errors and, last, the structural one.
    covariance: Matrix,
}

/// What the structure is made of.
struct Parts {
    /// The recursive errors on the basis, and the inverse of their rows on the residuals.
    errors: Matrix,
    unmixing: Matrix,
    /// Every error in terms of the recursive ones and the outcome's own, and the variances of those.
    mixing: Matrix,
    variances: Vector,
}

impl Instrumented {
    fn parts(&self, theta: &Vector) -> Parts {
        let (count, errors) = (self.endogenous, self.errors(theta));
        let unmixing = upper_inverse(&errors.rows(self.first_width(), count).into_owned());
        let mut mixing = (&unmixing * self.coordinates().1).resize(count + 1, count + 1, 0.0);
        mixing.set_column(count, &theta.rows(self.slopes(), count).push(1.0));
        Parts {
            errors,
            unmixing,
            mixing,
            variances: self.all_log_spreads(theta).map(|log| (2.0 * log).exp()),
        }
    }

    fn all_log_spreads(&self, theta: &Vector) -> Vector {
        let own = (!self.is_binary()).then(|| theta[self.control.width()]);
        self.log_spreads(theta).push(own.unwrap_or(0.0))
    }

    fn structure(&self, parts: &Parts) -> Structure {
        let (count, width, mixing) = (self.endogenous, self.first_width(), &parts.mixing);
        Structure {
            first: self.basis.r.view((0, width), (width, count))
                - parts.errors.rows(0, width) * mixing.view((0, 0), (count, count)),
            covariance: mixing.transpose() * Matrix::from_diagonal(&parts.variances) * mixing,
        }
    }

    /// The derivative of the structure along `step`.
    fn change(&self, parts: &Parts, step: &Vector) -> Structure {
        let (count, width) = (self.endogenous, self.first_width());
        let errors = self.errors(step) - self.errors(&(step * 0.0));
        let own = parts.mixing.view((0, 0), (count, count));
        let moved = -&parts.unmixing * errors.rows(width, count) * own;
        let mut mixing = moved.clone().resize(count + 1, count + 1, 0.0);
        mixing.set_column(count, &step.rows(self.slopes(), count).push(0.0));
        mixing += Matrix::from_diagonal(&self.all_log_spreads(step)) * &parts.mixing;
        let half = parts.mixing.transpose() * Matrix::from_diagonal(&parts.variances) * mixing;
        Structure {
            first: -(errors.rows(0, width) * own + parts.errors.rows(0, width) * moved),
            covariance: half.transpose() + half,
        }
    }

    /// Each row's structural error over its sigma, as expected given the outcome and the first stage.
    pub fn expected_errors(&self, theta: &Vector) -> Vec<f64> {
        let (parts, last) = (self.parts(theta), self.endogenous);
        let sigma = self.structure(&parts).covariance[(last, last)].sqrt();
        let explained = parts.errors * theta.rows(self.slopes(), last);
        let mut errors = index_of(&self.basis.q, explained.as_slice());
        let (conditional, variance) = (self.conditional(theta), parts.variances[last]);
        errors.update_chunks(|chunk, errors| {
            let mut terms = Scratch::new(TERMS);
            self.on(&self.basis)
                .row_terms(&conditional, chunk, &mut terms);
            let scores = terms.column(score(0), errors.len());
            for (error, score) in errors.iter_mut().zip(scores) {
                *error = (*error + variance * score) / sigma;
            }
        });
        errors.unpadded().to_vec()
    }

    /// A first stage's columns are counted among the exogenous regressors and then the instruments.
    /// `suffixes` tell the endogenous regressors apart, as in "first.a.sigma" and "rho.a.b".
    pub fn report(&self, theta: &Vector, suffixes: &[String]) -> Report {
        let (count, width, parts) = (self.endogenous, self.first_width(), self.parts(theta));
        let Structure { first, covariance } = self.structure(&parts);
        let along = |k| Vector::from_fn(theta.len(), |j, _| f64::from(j == k));
        let changes: Vec<Structure> = (0..theta.len())
            .map(|k| self.change(&parts, &along(k)))
            .collect();
        let gradient = |j, k| Vector::from_fn(theta.len(), |by, _| changes[by].covariance[(j, k)]);
        let spread = |j: usize| covariance[(j, j)].sqrt();
        let log_gradient = |j: usize| gradient(j, j) / (2.0 * covariance[(j, j)]);

        let mut order: Vec<usize> = (0..self.slopes()).collect();
        order.sort_by_key(|&j| self.control.kept[j]);
        let kept = order.iter().map(|&j| self.control.kept[j]).collect();
        let map = self.control.to_original().select_rows(&order);
        let map = map.columns(0, self.slopes()).into_owned();
        let mut report = Report::new(theta).linear("outcome", kept, &map, 0);
        if self.is_binary() {
            let slopes = Vector::from_column_slice(&report.params);
            report.jacobian -= &slopes * log_gradient(count).transpose();
            report.jacobian /= spread(count);
            report.params = (slopes / spread(count)).data.into();
        }

        let map = upper_inverse(&self.basis.r.view((0, 0), (width, width)).into_owned());
        let (own, endogenous) = self.basis.kept.split_at(width);
        let among_exogenous = |j: &usize| j - endogenous.partition_point(|k| k < j);
        for (j, suffix) in suffixes.iter().enumerate() {
            let moved = Matrix::from_fn(width, theta.len(), |k, by| changes[by].first[(k, j)]);
            let kept = own.iter().map(among_exogenous).collect();
            report = report.linear(&format!("first{suffix}"), kept, &(&map * moved), 0);
            let done = report.params.len() - width;
            report.params[done..].copy_from_slice((&map * first.column(j)).as_slice());
        }

        let mut scalars = Vec::new();
        for j in 0..count + usize::from(!self.is_binary()) {
            let name = suffixes
                .get(j)
                .map_or("sigma".into(), |own| format!("first{own}.sigma"));
            scalars.push((name, spread(j), log_gradient(j) * spread(j)));
        }
        let with_outcome = (0..count).map(|j| (j, count));
        let among = (0..count).flat_map(|k| (0..k).map(move |j| (j, k)));
        for (j, k) in with_outcome.chain(among) {
            let name = format!(
                "rho{}{}",
                suffixes[j],
                suffixes.get(k).map_or("", |own| own)
            );
            let size = spread(j) * spread(k);
            let rho = covariance[(j, k)] / size;
            let moved = gradient(j, k) / size - (log_gradient(j) + log_gradient(k)) * rho;
            scalars.push((name, rho, moved));
        }
        scalars.iter().fold(report, |report, (name, value, moved)| {
            let derivatives: Vec<_> = moved.iter().copied().enumerate().collect();
            report.scalar(name, *value, &derivatives)
        })
    }
}
