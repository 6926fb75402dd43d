//! Whether sampling weights carry information on the outcome, for any estimating equations: if
//! not, the weighted equations hold at the unweighted estimates too.

use super::clustered::{ClusterSums, expected_form};
use super::covariance::write_scores;
use super::request::Request;
use super::verdict::Statistic;
use crate::model::likelihood::{Layout, Likelihood};
use crate::model::survey::Survey;
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::newton::Objective;
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::multiply;
use crate::{Matrix, Vector};

/// The sampling weights, if theirs is the one test asked for.
pub fn requested(requests: &[Request]) -> Option<&Panel> {
    match requests {
        [only] if only.name == "weights" => only.variables.as_ref(),
        _ => None,
    }
}

struct Reweighted<'a>(&'a dyn Likelihood, &'a Panel);

impl Likelihood for Reweighted<'_> {
    fn weights(&self) -> &Panel {
        self.1
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        self.0.regressors()
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        self.0.row_terms(theta, chunk, terms);
    }
}

/// `theta` solves the equations of `model`, which is unweighted. `jacobian` makes minus their
/// Jacobian from what `evaluate` calls the information. The variance is from observed products.
pub fn statistic(
    (model, theta): (&dyn Likelihood, &Vector),
    jacobian: impl Fn(Matrix) -> Matrix,
    sampling: &Panel,
    survey: &Survey,
) -> Statistic {
    let layout = Layout::of(model);
    let size = layout.size;
    let (mut sums, mut terms) = (ClusterSums::new(survey, 2 * size), layout.scratch());
    let mut scores = Scratch::new(2 * size);
    for chunk in 0..sampling.chunks() {
        let rows = sampling.part(chunk).len();
        write_scores((model, theta), chunk, &mut terms, &mut scores);
        let (plain, weighted) = scores.whole_columns().split_at_mut(size);
        for (plain, weighted) in plain.iter().zip(weighted) {
            multiply(plain, sampling.part(chunk), &mut weighted[..rows]);
        }
        sums.add(
            chunk,
            scores.columns(0..2 * size, rows),
            model.weights().part(chunk),
        );
    }
    sums.finish();
    let weighted = Reweighted(model, sampling).evaluate(theta);
    let Some(bread) = jacobian(model.evaluate(theta).information).try_inverse() else {
        return Statistic::FAILED;
    };
    let mut map = (-jacobian(weighted.information) * bread).resize_horizontally(2 * size, 0.0);
    map.columns_mut(size, size).fill_with_identity();
    let all: Vec<usize> = (0..2 * size).collect();
    let factors = Ldl::new(
        &sums.within(&Matrix::identity(2 * size, 2 * size), &all),
        DEPENDENT,
    );
    let kept: Vec<usize> = (0..size).filter(|j| factors.is_kept(size + j)).collect();
    let (map, contrast) = (map.select_rows(&kept), weighted.gradient.select_rows(&kept));
    expected_form(
        &contrast,
        &sums.within(&map, &all),
        &sums.between(&map, &all),
    )
}
