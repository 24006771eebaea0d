package middleware_test

import (
	"testing"
	"time"

	"github.com/dsauth-go/dsauth/middleware"
)

// BenchmarkSession compares a session's request with that of a plain cookie.
func BenchmarkSession(b *testing.B) {
	s := newSite(b, middleware.Config{})
	due := s.session(ann, workday)
	s.clock.Advance(time.Hour)
	for _, c := range []struct{ name, cookie string }{
		{"plain cookie", s.cookie(ann)},
		{"no renewal", s.session(ann, workday)},
		{"renewal", due},
	} {
		b.Run(c.name, func(b *testing.B) {
			handler, w, r := s.RequireSignIn()(ok), headerOnly{}, request("GET /", c.cookie)
			b.ReportAllocs()
			for b.Loop() {
				clear(w)
				handler.ServeHTTP(w, r)
			}
		})
	}
}
