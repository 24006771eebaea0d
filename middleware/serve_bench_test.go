package middleware_test

import (
	"net/http"
	"testing"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

type headerOnly http.Header

func (w headerOnly) Header() http.Header       { return http.Header(w) }
func (headerOnly) WriteHeader(int)             {}
func (headerOnly) Write(p []byte) (int, error) { return len(p), nil }

// BenchmarkGuardedGet shows what each setting of Caching adds to a request with a cookie.
func BenchmarkGuardedGet(b *testing.B) {
	for _, caching := range []middleware.Caching{"", middleware.AlwaysPrivate, middleware.AlwaysNoStore} {
		b.Run("caching="+string(caching), func(b *testing.B) {
			s := newSite(b, middleware.Config{Caching: caching})
			s.mux.Handle("GET /{db}/{table}", s.Require(permissions.ViewTable, middleware.PathValues("db", "table"))(ok))
			app, w, r := s.Handler(s.mux), headerOnly{}, request("GET /docs/reports", s.cookie(ann))
			b.ReportAllocs()
			for b.Loop() {
				clear(w)
				r.Pattern = ""
				app.ServeHTTP(w, r)
			}
		})
	}
}
