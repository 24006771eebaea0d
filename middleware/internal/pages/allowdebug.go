package pages

import (
	"net/http"
	"strings"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

type allowDebugView struct {
	OK       bool   `json:"ok"`
	Result   bool   `json:"result"`
	NearMiss string `json:"near_miss,omitempty"`

	Actor, Allow, Problem string `json:"-"`
}

func (s *Site) allowDebugPage(w http.ResponseWriter, r *http.Request) error {
	if err := s.host.Check(r, permissions.ViewInstance); err != nil {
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
	if err != nil {
		return err
	}
	v.Problem = problem
	s.respond(w, r, status, "allow-debug", "Allow blocks", v)
	return nil
}

func (v *allowDebugView) try() error {
	var actor permissions.Actor
	if err := actor.UnmarshalJSON([]byte(v.Actor)); err != nil {
		return web.BadRequest("actor: %v", err)
	}
	block, err := permissions.ParseBlock([]byte(v.Allow))
	if err != nil {
		return web.BadRequest("allow: %v", err)
	}
	// Matching compares every value of the actor with every value of the block.
	// Anyone may use this page, so that work needs a limit.
	if values := countValues(v.Actor) * countValues(v.Allow); values > maxComparisons {
		return web.BadRequest("the actor and the block together are past the limit of %d comparisons", maxComparisons)
	}
	v.OK = true
	v.Result = block.Admits(actor)
	if !v.Result {
		v.NearMiss = block.NearMiss(actor)
	}
	return nil
}

const maxComparisons = 1_000_000

// countValues returns an upper bound on the length of any list or object in json.
func countValues(json string) int64 { return 1 + int64(strings.Count(json, ",")) }
