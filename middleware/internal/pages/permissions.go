package pages

import (
	"net/http"
	"slices"
	"strings"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

type checkBody struct {
	OK          bool                    `json:"ok"`
	Allowed     bool                    `json:"allowed"`
	Actor       permissions.Actor       `json:"actor"`
	Explanation permissions.Explanation `json:"explanation"`
}

func (s *Site) checkPage(w http.ResponseWriter, r *http.Request) error {
	if err := s.host.Check(r, permissions.PermissionsDebug); err != nil {
		return err
	}
	body, err := s.explainForm(r)
	if err != nil {
		return err
	}
	s.writeJSON(w, r, http.StatusOK, body)
	return nil
}

// explainForm explains the check that the form asks about. Another actor than the caller
// is completed first, as it would be in a request of its own.
func (s *Site) explainForm(r *http.Request) (*checkBody, error) {
	action, err := s.formAction(r)
	if err != nil {
		return nil, err
	}
	resource := slices.Concat(r.Form["parent"], r.Form["child"], strings.FieldsFunc(r.Form.Get("deeper"), isLineBreak))
	for len(resource) > 0 && resource[len(resource)-1] == "" {
		resource = resource[:len(resource)-1] // a field left empty
	}
	switch {
	case r.Form.Get("parent") == "" && len(resource) > 0:
		return nil, web.BadRequest("child needs a parent")
	case len(resource) > permissions.MaxDepth:
		return nil, web.BadRequest("the resource is past the limit of %d segments", permissions.MaxDepth)
	case action.Depth != permissions.AnyDepth && action.Depth != len(resource):
		return nil, web.BadRequest("%s takes a resource of depth %d, not %d", action.Name, action.Depth, len(resource))
	}

	actor, shown := s.host.Actor(r), s.host.VisibleActor(r)
	if text := r.Form.Get("actor"); strings.TrimSpace(text) != "" {
		actor, shown, err = s.typedActor(r, text)
		if err != nil {
			return nil, err
		}
	}
	why, err := s.host.Checker().Explain(r.Context(), actor, action.Name, resource...)
	return &checkBody{OK: true, Allowed: why.Allowed, Actor: shown, Explanation: why}, err
}

// typedActor returns an actor from the form twice: completed, to decide by, and as typed, to show.
// What the app adds may be confidential, and it may add it in place, so the two share nothing.
func (s *Site) typedActor(r *http.Request, text string) (completed, typed permissions.Actor, err error) {
	for _, actor := range []*permissions.Actor{&completed, &typed} {
		if err := actor.UnmarshalJSON([]byte(text)); err != nil {
			return nil, nil, web.BadRequest("actor: %v", err)
		}
	}
	completed, err = s.host.Complete(r.Context(), completed)
	return completed, typed, err
}

func isLineBreak(r rune) bool { return r == '\n' || r == '\r' }

// A question is one action on one resource, with what each rule said about it.
type question struct {
	Action   string
	Resource permissions.Resource
	Opinions []permissions.Finding
	Silent   []string // the rules that had no opinion
}

func byQuestion(findings []permissions.Finding) (questions []question) {
	for i, f := range findings {
		if i == 0 || f.Action != findings[i-1].Action {
			questions = append(questions, question{Action: f.Action, Resource: f.Resource})
		}
		q := &questions[len(questions)-1]
		if f.Effect == "" && f.Reason == "" {
			q.Silent = append(q.Silent, f.Rule)
		} else {
			q.Opinions = append(q.Opinions, f)
		}
	}
	return questions
}

// A Route is one of the app's patterns, with the names of its guards.
type Route struct {
	Pattern string
	Guards  []string
}

type permissionsView struct {
	Actions                              []permissions.Action
	Action, Actor, Parent, Child, Deeper string
	Problem                              string
	Result                               *checkBody
	Recent                               []permissions.Record
	Routes                               []Route
}

func (s *Site) permissionsPage(w http.ResponseWriter, r *http.Request) error {
	if err := s.host.Check(r, permissions.PermissionsDebug); err != nil {
		return err
	}
	v := permissionsView{
		Actions: s.host.Checker().Actions(), Recent: s.host.Checker().Recent(), Routes: s.config.Routes(),
		Action: r.Form.Get("action"), Actor: r.Form.Get("actor"),
		Parent: r.Form.Get("parent"), Child: r.Form.Get("child"), Deeper: r.Form.Get("deeper"),
	}
	var formErr error
	if r.Form.Has("action") {
		v.Result, formErr = s.explainForm(r)
	}
	problem, status, err := formProblem(r, formErr)
	if err != nil {
		return err
	}
	v.Problem = problem
	s.render(w, r, status, "permissions", "Permissions", v)
	return nil
}
