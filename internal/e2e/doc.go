// Package e2e tests dsauth from outside: in a browser, under other routers, behind OpenID Connect,
// and as its documents describe it. It is a module of its own, so that its drivers stay out of go.mod.
package e2e
