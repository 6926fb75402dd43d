//! Moment tests on clustered and weighted rows (our derivation).
//!
//! The tested moments' variance is `own`, which they would have on independent rows and which the
//! model supplies, plus `between`, the observed products of different rows of a cluster.

use super::verdict::Statistic;
use crate::model::survey::Survey;
use crate::numeric::eigen::diagonalize;
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::panel::{CHUNK, Columns, Scratch, padded};
use crate::numeric::products::{add_gram, add_plain_gram};
use crate::{Error, Matrix, Result, Vector};

/// The observed products of some columns, by row and by cluster. For each sample: `clear`, `add`
/// every chunk, `finish`, and then ask for statistics.
pub struct ClusterSums<'a> {
    survey: &'a Survey,
    /// Each cluster's sums of the columns.
    totals: Vec<f64>,
    /// Lower triangles.
    pub(super) by_row: Matrix,
    pub(super) by_cluster: Matrix,
    scratch: Scratch,
    factors: Ldl,
    /// Which tested columns counted in the last statistic, from zero.
    pub used: Vec<usize>,
}

/// One test among the columns. The matrices cover all columns, as lower triangles, and are read
/// only where `picked` says.
#[derive(Clone, Copy)]
pub struct Tested<'a> {
    /// The columns of the scores, then the tested ones.
    pub picked: &'a [usize],
    /// How many of them are scores.
    pub scores: usize,
    /// The weighted sums of the picked columns.
    pub sums: &'a [f64],
    /// The sum of the rows' expected products, times their weights.
    pub information: &'a Matrix,
    /// The same with `Survey::variance_weight`; `None` without sampling weights, where the two are
    /// equal. The robust form does not read it.
    pub own: Option<&'a Matrix>,
}

/// Refuses a test whose variance is taken from the clusters' sums alone, where they are too few.
pub fn check_count(survey: &Survey, df: usize) -> Result<()> {
    match survey.clusters.as_ref().map(|clusters| clusters.count()) {
        Some(count) if count <= df => Err(Error::NotApplicable(format!(
            "This form of the test needs more clusters than its {df} degrees of freedom, and there \
             are {count}. Use the default method, or test fewer variables."
        ))),
        _ => Ok(()),
    }
}

/// The statistic of `contrast` with the variance `own + between`, where `between` counts only in
/// the directions in which it adds to the variance. That keeps few clusters from making it small.
pub fn expected_form(contrast: &Vector, own: &Matrix, between: &Matrix) -> Statistic {
    let all: Vec<usize> = (0..contrast.len()).collect();
    let whitening = Ldl::new(own, DEPENDENT).whitening(0);
    whitened_form(&whitening * contrast, project(&whitening, between, &all))
}

/// The same where `own` is the identity. It reads the lower triangle of `between`.
pub(super) fn whitened_form(mut contrast: Vector, between: Matrix) -> Statistic {
    let Some(extras) = diagonalize(between, contrast.as_mut_slice()) else {
        return Statistic::FAILED;
    };
    let parts = contrast
        .iter()
        .zip(extras)
        .map(|(z, extra)| z * z / (1.0 + extra.max(0.0)));
    Statistic::chi_squared(parts.sum(), contrast.len())
}

/// From the lower triangle of the clusters' products. It fails where `check_count` does.
pub(super) fn robust_form(survey: &Survey, contrast: &Vector, total: &Matrix) -> Statistic {
    check_count(survey, contrast.len())
        .map_or(Statistic::FAILED, |()| Statistic::wald(contrast, total))
}

impl Tested<'_> {
    /// The combinations of the picked columns that are free of the scores and, unless `own` is left
    /// out, standard normal on independent rows. `used` is set to the tested columns that count.
    pub(super) fn combinations(&self, factors: &mut Ldl, used: &mut Vec<usize>) -> Matrix {
        factors.refactor_part(self.information, self.picked, DEPENDENT);
        let tested = 0..self.picked.len() - self.scores;
        used.clear();
        used.extend(tested.filter(|j| factors.is_kept(self.scores + j)));
        let map = factors.whitening(self.scores);
        let Some(own) = self.own else {
            return map;
        };
        factors.refactor(&project(&map, own, self.picked), DEPENDENT);
        factors.whitening(0) * map
    }
}

/// The products of the combinations `map` of the picked columns, from their own lower triangle.
fn project(map: &Matrix, products: &Matrix, picked: &[usize]) -> Matrix {
    let entry = |i: usize, j: usize| products[(picked[i].max(picked[j]), picked[i].min(picked[j]))];
    map * Matrix::from_fn(picked.len(), picked.len(), entry) * map.transpose()
}

impl<'a> ClusterSums<'a> {
    pub fn new(survey: &'a Survey, columns: usize) -> Self {
        let count = survey.clusters.as_ref().map_or(0, |all| all.count());
        Self {
            survey,
            totals: vec![0.0; count * columns],
            by_row: Matrix::zeros(columns, columns),
            by_cluster: Matrix::zeros(columns, columns),
            scratch: Scratch::new(columns),
            factors: Ldl::default(),
            used: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        self.totals.fill(0.0);
        self.by_row.as_mut_slice().fill(0.0);
    }

    /// Clears the sums for another number of columns, no more than at first.
    pub(super) fn restart(&mut self, columns: usize) {
        let count = self.survey.clusters.as_ref().map_or(0, |all| all.count());
        self.totals.resize(count * columns, 0.0);
        if self.by_row.nrows() != columns {
            self.by_row = Matrix::zeros(columns, columns);
            self.by_cluster = Matrix::zeros(columns, columns);
        }
        self.clear();
    }

    /// `weighted` holds the chunk's columns already times `weights`, and so zero in the padding.
    pub fn add(&mut self, chunk: usize, weighted: Columns, weights: &[f64]) {
        let has_copies = || {
            weights
                .iter()
                .fold(false, |any, &weight| any | (weight > 1.0))
        };
        if !self.survey.sampling_weights && has_copies() {
            let shares = self.scratch.column_mut(0, weights.len());
            for (share, weight) in shares.iter_mut().zip(weights) {
                *share = 1.0 / weight.max(1.0);
            }
            add_gram(shares, weighted, &mut self.by_row, 0);
        } else {
            add_plain_gram(weighted, &mut self.by_row);
        }
        if let Some(clusters) = &self.survey.clusters {
            clusters.add_totals(chunk, weighted, &mut self.totals);
        }
    }

    pub fn finish(&mut self) {
        if self.survey.clusters.is_none() {
            return self.by_cluster.copy_from(&self.by_row);
        }
        let width = self.by_row.nrows();
        self.by_cluster.as_mut_slice().fill(0.0);
        for totals in self.totals.chunks(CHUNK * width.max(1)) {
            let count = totals.len() / width;
            for j in 0..width {
                let column = self.scratch.column_mut(j, padded(count));
                for (entry, cluster) in column.iter_mut().zip(totals.chunks_exact(width)) {
                    *entry = cluster[j];
                }
                column[count..].fill(0.0);
            }
            let columns = self.scratch.columns(0..width, padded(count));
            add_plain_gram(columns, &mut self.by_cluster);
        }
    }

    /// The products of the clusters' sums, for the combinations `map` of the picked columns.
    pub fn total(&self, map: &Matrix, picked: &[usize]) -> Matrix {
        project(map, &self.by_cluster, picked)
    }

    /// The part of `total` that comes from each row with itself.
    pub fn within(&self, map: &Matrix, picked: &[usize]) -> Matrix {
        project(map, &self.by_row, picked)
    }

    /// The part of `total` that comes from pairs of different rows.
    pub fn between(&self, map: &Matrix, picked: &[usize]) -> Matrix {
        project(map, &(&self.by_cluster - &self.by_row), picked)
    }

    pub fn expected(&mut self, test: &Tested) -> Statistic {
        let map = test.combinations(&mut self.factors, &mut self.used);
        whitened_form(
            &map * Vector::from_column_slice(test.sums),
            self.between(&map, test.picked),
        )
    }

    /// With the variance from the clusters' sums alone, or the rows' where there are no clusters.
    /// It fails where `check_count` does for `used.len()`.
    pub fn robust(&mut self, test: &Tested) -> Statistic {
        let map = Tested { own: None, ..*test }.combinations(&mut self.factors, &mut self.used);
        let contrast = &map * Vector::from_column_slice(test.sums);
        robust_form(self.survey, &contrast, &self.total(&map, test.picked))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::clusters::Clusters;
    use crate::numeric::panel::Panel;
    use crate::numeric::random::Stream;

    #[test]
    fn both_forms_match_their_definitions_in_dense_algebra() {
        let (rows, width, scores) = (1003, 15, 11);
        let stream = &mut Stream::new(3, 0);
        let labels: Vec<i64> = (0..rows).map(|_| stream.below(450) as i64).collect();
        let weights: Vec<f64> = (0..rows).map(|_| 1.0 + stream.below(3) as f64).collect();
        let mut normals = |n, k| Matrix::from_vec(n, k, stream.normal_vec(n * k));
        let weighted = Matrix::from_diagonal(&weights.clone().into()) * normals(rows, width);
        let [information, own] = [(); 2].map(|()| normals(2000, width)).map(|x| x.tr_mul(&x));
        let inverse = |matrix: Matrix| matrix.try_inverse().unwrap();
        let passed = information.view((scores, 0), (4, scores))
            * inverse(information.view((0, 0), (scores, scores)).into());
        let mut map = (-passed).resize_horizontally(width, 0.0);
        map.columns_mut(scores, 4).fill_with_identity();
        let free = &weighted * map.transpose();
        let (contrast, mut total) = (free.row_sum_tr(), Matrix::zeros(4, 4));
        for (i, j) in (0..rows).flat_map(|i| (0..rows).map(move |j| (i, j))) {
            if labels[i] == labels[j] {
                total += free.row(i).transpose() * free.row(j);
            }
        }
        for sampling_weights in [true, false] {
            let survey = Survey {
                clusters: Some(Clusters::new(&labels)),
                sampling_weights,
                informative: false,
            };
            let mut sums = ClusterSums::new(&survey, width);
            let (columns, panel) = (Panel::from_matrix(&weighted), Panel::from_values(&weights));
            (0..3).for_each(|chunk| sums.add(chunk, columns.chunk(chunk), panel.part(chunk)));
            sums.finish();
            let (picked, totals) = ((0..width).collect::<Vec<_>>(), weighted.row_sum_tr());
            let test = Tested {
                picked: &picked,
                scores,
                sums: totals.as_slice(),
                information: &information,
                own: sampling_weights.then_some(&own),
            };
            let robust = contrast.dot(&(inverse(total.clone()) * &contrast));
            assert!((sums.robust(&test).value / robust - 1.0).abs() < 1e-10);

            let mut between = total.clone();
            for (row, &weight) in free.row_iter().zip(&weights) {
                between -= row.transpose() * row * survey.variance_weight(weight) / weight.powi(2);
            }
            let spread = &map * test.own.unwrap_or(&information) * map.transpose();
            let whiten = inverse(spread.cholesky().unwrap().l());
            let mut axes = (&whiten * between * whiten.transpose()).symmetric_eigen();
            axes.eigenvalues.apply(|l| *l = 1.0 / (1.0 + l.max(0.0)));
            let z = whiten * &contrast;
            let expected = z.dot(&(axes.recompose() * &z));
            assert!((sums.expected(&test).value / expected - 1.0).abs() < 1e-10);
        }
    }
}
