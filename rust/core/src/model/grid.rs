//! The bands that each row could have fallen in, as far as a sample's own bands reveal them.

/// Past this many different bands, they are taken to be each row's own.
const MOST_BANDS: usize = 2000;

/// A stretch of the line, whose values are recorded either as they are or as the stretch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    pub low: f64,
    pub high: f64,
    pub is_exact: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Grid {
    /// These cells cover the line, in order, for every row.
    Common(Vec<Cell>),
    /// Each row says only on which side of its own cut it lies.
    OwnCut,
    Unknown,
}

/// Whether `a` is above `b` by more than rounding.
fn exceeds(a: f64, b: f64) -> bool {
    a > b && a - b >= 1e-13 * a.abs().min(b.abs())
}

/// The different bands in order, if no two overlap.
fn disjoint_bands(rows: impl Iterator<Item = (f64, f64)>) -> Option<Vec<(f64, f64)>> {
    let mut bands: Vec<(f64, f64)> = Vec::new();
    // Most rows repeat a band, which a look-up settles much sooner than a search.
    let mut seen = [(0.0, 0.0); 1024];
    for (low, high) in rows.filter(|(low, high)| low < high) {
        let bits = low.to_bits() ^ high.to_bits().rotate_left(32);
        let slot = (bits.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 54) as usize;
        if std::mem::replace(&mut seen[slot], (low, high)) == (low, high) {
            continue;
        }
        let at = bands.partition_point(|band| !exceeds(band.1, low));
        match bands.get(at) {
            Some(next) if exceeds(high, next.0) => {
                let differ = |a, b| exceeds(a, b) || exceeds(b, a);
                if differ(low, next.0) || differ(high, next.1) {
                    return None;
                }
            }
            _ if bands.len() == MOST_BANDS => return None,
            _ => bands.insert(at, (low, high)),
        }
    }
    Some(bands)
}

/// The bands and the gaps between them. A gap is recorded exactly if any value in it is.
fn common_cells(rows: impl Iterator<Item = (f64, f64)> + Clone, floor: f64) -> Option<Vec<Cell>> {
    let bands = disjoint_bands(rows.clone())?;
    // By the band that follows the gap.
    let mut has_values = vec![false; bands.len() + 1];
    for (value, _) in rows.filter(|(low, high)| low == high) {
        let at = bands.partition_point(|band| !exceeds(band.1, value));
        if bands.get(at).is_some_and(|next| exceeds(value, next.0)) {
            return None;
        }
        has_values[at] = true;
    }
    let (mut cells, mut reached, mut empty) = (Vec::new(), floor, 0);
    for (at, &is_exact) in has_values.iter().enumerate() {
        let (low, high) = bands.get(at).copied().unwrap_or((f64::INFINITY, 0.0));
        if exceeds(low, reached) {
            empty += usize::from(!is_exact && 0 < at && at < bands.len());
            cells.push(Cell {
                low: reached,
                high: low,
                is_exact,
            });
            reached = low;
        } else if is_exact {
            // A value on the very cut between two bands could have come from neither.
            return None;
        }
        if at < bands.len() {
            cells.push(Cell {
                low: reached,
                high,
                is_exact: false,
            });
            reached = high;
        }
    }
    // A band may happen to hold no row, but bands that mostly stand apart are no grid.
    (empty < 2 || 2 * empty < bands.len()).then_some(cells)
}

impl Grid {
    /// `floor` is the least that an outcome can be: zero for a logarithm's, or minus infinity.
    pub fn of(rows: impl Iterator<Item = (f64, f64)> + Clone, floor: f64) -> Self {
        if let Some(cells) = common_cells(rows.clone(), floor) {
            Self::Common(cells)
        } else if rows
            .clone()
            .all(|(low, high)| low == floor || high == f64::INFINITY)
        {
            Self::OwnCut
        } else {
            Self::Unknown
        }
    }

    /// How a row that now has the band `ends` would record `value`.
    pub fn record(&self, value: f64, ends: (f64, f64)) -> (f64, f64) {
        let Self::Common(cells) = self else {
            let cut = if ends.1 < f64::INFINITY {
                ends.1
            } else {
                ends.0
            };
            return if value > cut {
                (cut, f64::INFINITY)
            } else {
                (f64::NEG_INFINITY, cut)
            };
        };
        let cell = cells[cells.partition_point(|cell| cell.high < value)];
        if cell.is_exact {
            (value, value)
        } else {
            (cell.low, cell.high)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPEN: f64 = f64::INFINITY;

    fn grid(rows: &[(f64, f64)]) -> Grid {
        Grid::of(rows.iter().copied(), -OPEN)
    }

    #[test]
    fn gaps_hold_exact_values_or_are_empty_bands() {
        let found = grid(&[
            (4.0, 10.0),
            (2.0, 2.0),
            (-OPEN, 0.0),
            (12.0, OPEN),
            (0.0, 0.0),
        ]);
        let records = [-1.0, 1.5, 5.0, 11.0, 13.0].map(|value| found.record(value, (0.0, 0.0)));
        let expected = [
            (-OPEN, 0.0),
            (1.5, 1.5),
            (4.0, 10.0),
            (10.0, 12.0),
            (12.0, OPEN),
        ];
        assert_eq!(records, expected);
    }

    #[test]
    fn rounding_does_not_break_a_grid() {
        let rows: Vec<_> = (0..40)
            .map(|i| (0.1 * f64::from(i), 0.1 * f64::from(i) + 0.1))
            .collect();
        assert!(matches!(grid(&rows), Grid::Common(cells) if cells.len() == 42));
    }

    #[test]
    fn bands_that_overlap_or_stand_apart_are_no_grid() {
        assert_eq!(
            grid(&[(-OPEN, 1.0), (2.0, OPEN), (-OPEN, 3.0)]),
            Grid::OwnCut
        );
        assert_eq!(grid(&[(0.0, 2.0), (1.0, 3.0)]), Grid::Unknown);
        assert_eq!(grid(&[(-OPEN, 2.0), (1.0, 1.0)]), Grid::Unknown);
        assert_eq!(
            grid(&[(0.0, 9.0), (10.0, 19.0), (20.0, 29.0)]),
            Grid::Unknown
        );
    }
}
