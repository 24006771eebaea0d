package middleware

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/dsauth-go/dsauth/permissions"
)

type checkBody struct {
	OK          bool                    `json:"ok"`
	Allowed     bool                    `json:"allowed"`
	Actor       permissions.Actor       `json:"actor"`
	Explanation permissions.Explanation `json:"explanation"`
}

func (a *Auth) checkPage(w http.ResponseWriter, r *http.Request) error {
	if err := a.check(r, permissions.PermissionsDebug, nil); err != nil {
		return err
	}
	body, err := a.explainForm(r)
	if err == nil {
		a.writeJSON(w, r, http.StatusOK, body)
	}
	return err
}

// explainForm explains the check that the form asks about. Another actor than the caller
// is completed first, as it would be in a request of its own.
func (a *Auth) explainForm(r *http.Request) (*checkBody, error) {
	action, err := a.formAction(r)
	if err != nil {
		return nil, err
	}
	resource := slices.Concat(r.Form["parent"], r.Form["child"], strings.FieldsFunc(r.Form.Get("deeper"), isLineBreak))
	for len(resource) > 0 && resource[len(resource)-1] == "" {
		resource = resource[:len(resource)-1] // a field left empty
	}
	switch {
	case r.Form.Get("parent") == "" && len(resource) > 0:
		return nil, badRequest("child needs a parent")
	case len(resource) > permissions.MaxDepth:
		return nil, badRequest("the resource is past the limit of %d segments", permissions.MaxDepth)
	case action.Depth != permissions.AnyDepth && action.Depth != len(resource):
		return nil, badRequest("%s takes a resource of depth %d, not %d", action.Name, action.Depth, len(resource))
	}

	actor, shown := Actor(r.Context()), visibleActor(r)
	if text := r.Form.Get("actor"); strings.TrimSpace(text) != "" {
		var typed permissions.Actor
		if err := typed.UnmarshalJSON([]byte(text)); err != nil {
			return nil, badRequest("actor: %v", err)
		}
		if actor, err = a.complete(r.Context(), typed); err != nil {
			return nil, err
		}
		if actor == nil && typed != nil {
			return nil, badRequest("%v, before any check", errActorRejected)
		}
		shown = typed // what the app adds may be confidential
	}
	why, err := a.checker.Explain(r.Context(), actor, action.Name, resource...)
	return &checkBody{true, why.Allowed, shown, why}, err
}

func isLineBreak(r rune) bool { return r == '\n' || r == '\r' }

func (a *Auth) formAction(r *http.Request) (permissions.Action, error) {
	if r.Form.Get("action") == "" {
		return permissions.Action{}, badRequest("action is required")
	}
	action, err := a.checker.Action(r.Form.Get("action"))
	if err != nil {
		return action, badRequest("%v", err)
	}
	return action, nil
}

// formProblem returns what to show beside a form for an error that its user can mend,
// and passes any other error on.
func formProblem(r *http.Request, err error) (problem string, status int, _ error) {
	if err == nil {
		return "", http.StatusOK, nil
	}
	refused := refusalOf(err)
	if isAPICaller(r) || refused.Status != http.StatusBadRequest && !errors.Is(err, permissions.ErrNotFound) {
		return "", 0, err
	}
	return refused.Message, refused.Status, nil
}

// A question is one that all rules were asked, with those that kept silent set apart.
type question struct {
	Action   string
	Resource permissions.Resource
	Opinions []permissions.Finding
	Silent   []string
}

func byQuestion(findings []permissions.Finding) (questions []question) {
	for i, f := range findings {
		if i == 0 || f.Action != findings[i-1].Action {
			questions = append(questions, question{Action: f.Action, Resource: f.Resource})
		}
		if q := &questions[len(questions)-1]; f.Effect == "" {
			q.Silent = append(q.Silent, f.Rule)
		} else {
			q.Opinions = append(q.Opinions, f)
		}
	}
	return questions
}

type permissionsView struct {
	Actions                              []permissions.Action
	Action, Actor, Parent, Child, Deeper string
	Problem                              string
	Result                               *checkBody
	Recent                               []permissions.Record
}

func (a *Auth) permissionsPage(w http.ResponseWriter, r *http.Request) error {
	if err := a.check(r, permissions.PermissionsDebug, nil); err != nil {
		return err
	}
	v := permissionsView{
		Actions: a.checker.Actions(), Recent: a.checker.Recent(),
		Action: r.Form.Get("action"), Actor: r.Form.Get("actor"),
		Parent: r.Form.Get("parent"), Child: r.Form.Get("child"), Deeper: r.Form.Get("deeper"),
	}
	var err error
	if r.Form.Has("action") {
		v.Result, err = a.explainForm(r)
	}
	var status int
	if v.Problem, status, err = formProblem(r, err); err == nil {
		a.render(w, r, status, "permissions", "Permissions", v)
	}
	return err
}
