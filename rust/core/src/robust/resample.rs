//! CLAD's bootstrap, which resamples what was sampled: rows, counted copies of them, or clusters.

use super::LeftCensored;
use super::clad::Clad;
use super::starts::{Descent, shaken};
use crate::inference::covariance::{Covariance, Kind};
use crate::model::clusters::Clusters;
use crate::numeric::parallel;
use crate::numeric::random::Stream;
use crate::{Error, Matrix, Result, Vector};

/// Counted copies are drawn one by one.
const MOST_COPIES: f64 = 1e7;

enum Units {
    Rows,
    /// The running sum of the counts.
    Copies(Vec<usize>),
    Clusters(Clusters),
}

impl Units {
    fn new(sample: &LeftCensored, how: &Covariance) -> Result<Self> {
        if let Kind::Cluster(labels) = how.kind {
            return Ok(Self::Clusters(Clusters::new(labels)));
        }
        if sample.sampled || sample.weights.max() == 1.0 {
            return Ok(Self::Rows);
        }
        if sample.weights.sum() > MOST_COPIES {
            return Err(Error::NotApplicable(
                "The frequency weights count over ten million rows, too many to resample. Use cov_type=\"kernel\".".into(),
            ));
        }
        let ends = sample.weights.iter().scan(0, |end, &count| {
            *end += count as usize;
            Some(*end)
        });
        Ok(Self::Copies(ends.collect()))
    }

    fn draw(&self, sample: &LeftCensored, stream: &mut Stream) -> LeftCensored {
        let rows = sample.rows();
        let weights = match self {
            Self::Rows => {
                return sample.select(&(0..rows).map(|_| stream.below(rows)).collect::<Vec<_>>());
            }
            Self::Copies(ends) => {
                let (mut counts, total) = (Vector::zeros(rows), ends[rows - 1]);
                for copy in (0..total).map(|_| stream.below(total)) {
                    counts[ends.partition_point(|&end| end <= copy)] += 1.0;
                }
                counts
            }
            Self::Clusters(clusters) => {
                let mut counts = vec![0.0; clusters.count()];
                for _ in 0..clusters.count() {
                    counts[stream.below(clusters.count())] += 1.0;
                }
                let codes = clusters.codes();
                Vector::from_fn(rows, |i, _| sample.weights[i] * counts[codes[i] as usize])
            }
        };
        let drawn: Vec<usize> = (0..rows).filter(|&row| weights[row] > 0.0).collect();
        let mut resample = sample.select(&drawn);
        resample.weights = weights.select_rows(&drawn);
        resample
    }
}

/// A row for each draw that could be fitted, with the covariance of `slopes` as their cross
/// products.
pub fn bootstrap_spread(
    sample: &LeftCensored,
    (slopes, quantile): (&Vector, f64),
    how: &Covariance,
    reps: usize,
    seed: u64,
) -> Result<Matrix> {
    let (start, width) = (sample.own_slopes(slopes), sample.width());
    let (units, mut table) = (Units::new(sample, how)?, vec![f64::NAN; reps * width]);
    let refit = |(): &mut (), index: usize, row: &mut [f64]| {
        let mut stream = Stream::new(seed, 1 + index as u64);
        let resample = units.draw(sample, &mut stream);
        let method = Clad::new(&resample, sample.own_quantile(quantile));
        let Some(first) = method.descend(&start) else {
            return;
        };
        let restarts = (0..3).filter_map(|round| {
            method.descend(&shaken(&resample, &first.slopes, round, &mut stream))
        });
        let best = restarts.fold(first.clone(), |best, next| {
            if next.objective < best.objective {
                next
            } else {
                best
            }
        });
        row.copy_from_slice(best.slopes.as_slice());
    };
    parallel::replicate(&mut table, width, 1, || (), refit);
    parallel::checkpoint()?;
    table.retain(|value| !value.is_nan());
    let mut draws = Matrix::from_row_slice(table.len() / width, width, &table);
    let scale = 1.0 / (draws.nrows() as f64 - 1.0).sqrt();
    for mut column in draws.column_iter_mut() {
        let mean = column.mean();
        column.apply(|value| *value = (*value - mean) * scale);
    }
    Ok(draws)
}
