package grants_test

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/permissions"
)

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkHeap reports what 1,000,000 grants keep in memory, for the best shape and for the worst.
func BenchmarkHeap(b *testing.B) {
	for name, grant := range map[string]func(n int) string{
		"ten members a tenant": func(n int) string { return fmt.Sprintf("user%d member tenant%d", n, n/10) },
		"a project each":       func(n int) string { return fmt.Sprintf("user%d guest tenant%d/projects/%d", n, n/100, n) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				before := liveHeap()
				w := newWorld(b)
				for n := range 1_000_000 {
					w.give(grant(n))
				}
				b.ReportMetric((liveHeap()-before)/1e6, "MB")
				runtime.KeepAlive(w)
			}
		})
	}
}

func BenchmarkCheck(b *testing.B) {
	for _, tenants := range []int{10, 10_000} {
		w := newWorld(b)
		for n := range tenants {
			w.give(fmt.Sprintf("direct member tenant%d", n), fmt.Sprintf("teamed teammate tenant%d/teams/x", n),
				fmt.Sprintf("team:teammate@tenant%d/teams/x guest tenant%d/projects/1", n, n))
		}
		for id, want := range map[string]error{"direct": nil, "teamed": nil, "stranger": permissions.ErrNotAuthorized} {
			b.Run(fmt.Sprint(id, "/", tenants), func(b *testing.B) {
				actor := user(id)
				require.ErrorIs(b, w.checker.Check(ctx, actor, "view-project", "tenant1", "projects", "1"), want)
				b.ReportAllocs()
				for b.Loop() {
					_ = w.checker.Check(ctx, actor, "view-project", "tenant1", "projects", "1")
				}
			})
		}
	}
}
