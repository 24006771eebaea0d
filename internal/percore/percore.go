// Package percore keeps a copy of a value for each core, so that cores do not wait for each other.
package percore

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// A Set is several values of T. Each needs its own lock: two cores seldom share one, but may.
type Set[T any] struct {
	all   []*T
	next  atomic.Uint32
	local sync.Pool // remembers which value each core used last
}

// New returns a set of zero values.
func New[T any]() *Set[T] {
	padded := make([]struct {
		value T
		_     [128]byte // keeps neighbours off one cache line
	}, 4*runtime.GOMAXPROCS(0))
	s := &Set[T]{}
	for i := range padded {
		s.all = append(s.all, &padded[i].value)
	}
	return s
}

// Local returns the value that this core tends to use.
func (s *Set[T]) Local() *T {
	v, ok := s.local.Get().(*T)
	if !ok {
		v = s.Next()
	}
	s.local.Put(v)
	return v
}

// Next returns each value in turn.
func (s *Set[T]) Next() *T { return s.all[s.next.Add(1)%uint32(len(s.all))] }

// All returns every value, always in the same order.
func (s *Set[T]) All() []*T { return s.all }
