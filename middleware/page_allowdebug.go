package middleware

import (
	"net/http"
	"strings"

	"github.com/dsauth-go/dsauth/permissions"
)

type allowDebugView struct {
	OK       bool   `json:"ok"`
	Result   bool   `json:"result"`
	NearMiss string `json:"near_miss,omitempty"`

	Actor, Allow, Problem string `json:"-"`
}

func (a *Auth) allowDebugPage(w http.ResponseWriter, r *http.Request) error {
	if err := a.check(r, permissions.ViewInstance, nil); err != nil {
		return err
	}
	v := allowDebugView{Actor: r.Form.Get("actor"), Allow: r.Form.Get("allow")}
	if !r.Form.Has("actor") { // as in Datasette, the page starts with an example
		v.Actor = `{"id": "root"}`
	}
	if !r.Form.Has("allow") {
		v.Allow = `{"id": "*"}`
	}
	problem, status, err := formProblem(r, v.try())
	switch v.Problem = problem; {
	case err != nil:
	case isAPICaller(r):
		a.writeJSON(w, r, status, v)
	default:
		a.render(w, r, status, "allow-debug", "Allow blocks", v)
	}
	return err
}

func (v *allowDebugView) try() error {
	var actor permissions.Actor
	if err := actor.UnmarshalJSON([]byte(v.Actor)); err != nil {
		return badRequest("actor: %v", err)
	}
	block, err := permissions.ParseBlock([]byte(v.Allow))
	if err != nil {
		return badRequest("allow: %v", err)
	}
	// Matching compares each value with each, and anyone may use this page.
	if values := countValues(v.Actor) * countValues(v.Allow); values > maxComparisons {
		return badRequest("the actor and the block together are past the limit of %d comparisons", maxComparisons)
	}
	if v.OK, v.Result = true, block.Admits(actor); !v.Result {
		v.NearMiss = block.NearMiss(actor)
	}
	return nil
}

const maxComparisons = 1_000_000

// countValues is at least the number of values in any one list or object of some JSON.
func countValues(json string) int64 { return 1 + int64(strings.Count(json, ",")) }
