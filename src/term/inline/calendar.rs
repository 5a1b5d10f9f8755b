//! The proleptic Gregorian calendar, with a year 0, as in XSD 1.1. Days count from 2025-01-01.
//!
//! The arithmetic starts each year on 1 March, which puts the leap day last, and gives every five months 153 days.

const DAYS_PER_400_YEARS: i64 = 146_097;
/// The years that are added to a year to make it positive. They are whole cycles of the calendar.
const YEAR_SHIFT: i64 = 400 * 1000;
/// The days from 1 March of the year `-YEAR_SHIFT` to day 0.
const DAY_SHIFT: i64 = 739_557 + YEAR_SHIFT / 400 * DAYS_PER_400_YEARS;

pub(crate) fn days_in_month(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// The number of a day, whose year must have at most five digits.
#[inline]
pub(crate) fn day_number([year, month, day]: [i64; 3]) -> i64 {
    let (year, month) = (year + YEAR_SHIFT - i64::from(month < 3), (month + 9) % 12);
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 1 - DAY_SHIFT
}

/// The year, the month and the day of the month of a day's number.
#[inline]
pub(crate) fn date(day: i64) -> [i64; 3] {
    let quarter_days = 4 * (day + DAY_SHIFT) as u32 + 3;
    let (century, in_century) =
        (quarter_days / DAYS_PER_400_YEARS as u32, (quarter_days % DAYS_PER_400_YEARS as u32) | 3);
    let (year, in_year) = (100 * century + in_century / 1461, in_century % 1461 / 4);
    let month = (5 * in_year + 2) / 153;
    let (day, is_next_year) = (in_year - (153 * month + 2) / 5 + 1, month >= 10);
    let month = if is_next_year { month - 9 } else { month + 3 };
    [i64::from(year) + i64::from(is_next_year) - YEAR_SHIFT, month.into(), day.into()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_are_numbered_one_after_another() {
        assert_eq!([[2025, 1, 1], [1970, 1, 1]].map(day_number), [0, -20_089]);
        for first in [-99_999, -401, 1899, 99_199] {
            let mut number = day_number([first, 1, 1]);
            for (year, month) in
                (first..=first + 800).flat_map(|year| (1..=12).map(move |month| (year, month)))
            {
                for day in 1..=days_in_month(year, month) {
                    assert_eq!((date(number), day_number([year, month, day])), ([year, month, day], number));
                    number += 1;
                }
            }
        }
    }
}
