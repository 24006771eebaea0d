package condition

import (
	"cmp"
	"slices"
)

// fitRows returns the test that columns have the values of one of the rows. It reorders rows.
func (t Table) fitRows(columns []Column, rows [][]string) Condition {
	rows = slices.DeleteFunc(rows, func(row []string) bool {
		for i, column := range columns {
			if !column.canHold(row[i], t.Dialect) {
				return true
			}
		}
		return false
	})
	if len(rows) == 0 {
		return False
	}

	// A column in which all rows agree gets a plain "=".
	var tests []Condition
	var varying []position
	for i, column := range columns {
		switch {
		case column.Type == Literal:
		case slices.ContainsFunc(rows, func(row []string) bool { return row[i] != rows[0][i] }):
			varying = append(varying, position{column, i})
		default:
			tests = append(tests, newRowIn(rows[:1], position{column, i}))
		}
	}
	if len(varying) > 0 {
		tests = append(tests, newRowIn(rows, varying...))
	}
	return And(tests...)
}

// newRowIn sorts a short list and drops its repeats, so that the same policy gives the same arguments.
func newRowIn(rows [][]string, columns ...position) rowIn {
	if len(rows) > fewRows {
		return rowIn{columns, rows}
	}
	compare := func(a, b []string) int {
		for _, column := range columns {
			if order := cmp.Compare(a[column.index], b[column.index]); order != 0 {
				return order
			}
		}
		return 0
	}
	sorted := slices.SortedFunc(slices.Values(rows), compare)
	return rowIn{columns, slices.CompactFunc(sorted, func(a, b []string) bool { return compare(a, b) == 0 })}
}
