package store

import (
	"bytes"
	"encoding/json"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/ledger"
)

// populated returns a database of users, ten to a role, and one capability in each role.
func populated(b *testing.B, newDatabase backend, users int) string {
	x := export{Version: exportVersion}
	for n := range users {
		id, role := fmt.Sprint("user", n), fmt.Sprint("role", n/10)
		x.Entries = append(x.Entries, ledger.Entry{Kind: "user", Owner: id}, ledger.Entry{Kind: "assignment", Owner: id, Name: role})
		if n%10 == 0 {
			x.Entries = append(x.Entries, ledger.Entry{Kind: "role", Owner: role},
				ledger.Entry{Kind: "role-capability", Owner: role, Name: "c", Value: "read topics/" + role + "/{...}"})
		}
	}
	data, err := json.Marshal(x)
	require.NoError(b, err)
	location := newDatabase(b)
	i := start(b, location, Config{})
	require.NoError(b, i.Import(ctx, bytes.NewReader(data)))
	i.Close()
	i.ledger.Replace(nil)
	return location
}

func onBoth(b *testing.B, bench func(*testing.B, backend)) {
	b.Run("SQLite", func(b *testing.B) { bench(b, sqliteFile) })
	b.Run("PostgreSQL", func(b *testing.B) { bench(b, postgres(b)) })
}

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}

func BenchmarkOpen100000Users(b *testing.B) {
	onBoth(b, func(b *testing.B, newDatabase backend) {
		db := connectTo(b, populated(b, newDatabase, 100_000))
		before := liveHeap()
		var s *Store
		b.ReportAllocs()
		for b.Loop() {
			var err error
			s, err = Open(ctx, db, Config{})
			require.NoError(b, err)
			s.Close()
		}
		b.ReportMetric(liveHeap()-before, "MB-kept")
		runtime.KeepAlive(s)
	})
}

func BenchmarkChange(b *testing.B) {
	onBoth(b, func(b *testing.B, newDatabase backend) {
		for _, users := range []int{100, 100_000} {
			b.Run(fmt.Sprint(users, "_users"), func(b *testing.B) {
				i := start(b, populated(b, newDatabase, users), Config{})
				for n := 0; b.Loop(); n++ {
					require.NoError(b, i.Roles().Operator().Assign(ctx, fmt.Sprint("new", n), "role1", forever))
				}
			})
		}
	})
}

// Each change is made just after a poll has seen the last, which is the worst moment.
func BenchmarkPropagation(b *testing.B) {
	onBoth(b, func(b *testing.B, newDatabase backend) {
		location := newDatabase(b)
		writer, reader := start(b, location, Config{}), start(b, location, Config{})
		for n := 0; b.Loop(); n++ {
			require.NoError(b, writer.grant(fmt.Sprint(n)))
			for reader.check(fmt.Sprint(n)) != nil {
				time.Sleep(time.Millisecond)
			}
		}
	})
}
