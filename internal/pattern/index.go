package pattern

import "slices"

// An Index finds, among many patterns, the few that could reach a resource, in a time that does not
// grow with their number. It only narrows the search: the caller still asks each candidate,
// so a fault here could deny but never allow. The zero Index is empty.
//
// It is a tree with a level for each segment.
type Index[T any] struct {
	literal  map[string]*Index[T]
	wildcard *Index[T] // for {any}, {self} and {other} alike

	ending    []T // the values whose pattern ends here
	openEnded []T // the values whose pattern has {...} here
}

// Add puts value under p.
func (x *Index[T]) Add(p Pattern, value T) {
	switch {
	case len(p) == 0:
		x.ending = append(x.ending, value)
	case p[0] == rest:
		x.openEnded = append(x.openEnded, value)
	default:
		x.child(p[0]).Add(p[1:], value)
	}
}

// child returns the branch for a segment of a pattern, and makes it if there is none.
func (x *Index[T]) child(segment string) *Index[T] {
	if isWildcard(segment) {
		if x.wildcard == nil {
			x.wildcard = &Index[T]{}
		}
		return x.wildcard
	}
	if x.literal == nil {
		x.literal = map[string]*Index[T]{}
	}
	if x.literal[segment] == nil {
		x.literal[segment] = &Index[T]{}
	}
	return x.literal[segment]
}

// Remove takes out the values under p that match, and drops the branches that this leaves empty.
func (x *Index[T]) Remove(p Pattern, match func(T) bool) {
	switch {
	case len(p) == 0:
		x.ending = slices.DeleteFunc(x.ending, match)
	case p[0] == rest:
		x.openEnded = slices.DeleteFunc(x.openEnded, match)
	default:
		child := x.child(p[0])
		child.Remove(p[1:], match)
		if !child.isEmpty() {
			return
		}
		if isWildcard(p[0]) {
			x.wildcard = nil
		} else {
			delete(x.literal, p[0])
		}
	}
}

func (x *Index[T]) isEmpty() bool {
	return len(x.literal) == 0 && x.wildcard == nil && len(x.ending) == 0 && len(x.openEnded) == 0
}

// Find returns the first value that accept takes, among those whose pattern could reach segments.
func (x *Index[T]) Find(segments []string, accept func(T) bool) (value T, found bool) {
	if x == nil {
		return value, false
	}
	if i := slices.IndexFunc(x.openEnded, accept); i >= 0 {
		return x.openEnded[i], true
	}
	if len(segments) == 0 {
		if i := slices.IndexFunc(x.ending, accept); i >= 0 {
			return x.ending[i], true
		}
		return value, false
	}
	if value, found := x.literal[segments[0]].Find(segments[1:], accept); found {
		return value, true
	}
	return x.wildcard.Find(segments[1:], accept)
}
