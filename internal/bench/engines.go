package main

import (
	"fmt"
	"strings"

	"github.com/casbin/casbin/v3"
	"github.com/casbin/casbin/v3/model"
	"github.com/cedar-policy/cedar-go"
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
)

var peerEngines = []struct {
	name  string
	build func(roleCount int) engine
}{
	{"Casbin", func(n int) engine { return casbinEngine(must(casbin.NewEnforcer(casbinModel())), n) }},
	{"cedar-go", cedarEngine},
	{"OPA", opaEngine},
}

// casbinModel is RBAC, with the cheap comparisons before the role lookup.
func casbinModel() model.Model {
	m := model.NewModel()
	m.AddDef("r", "r", "sub, obj, act")
	m.AddDef("p", "p", "sub, obj, act")
	m.AddDef("g", "g", "_, _")
	m.AddDef("e", "e", "some(where (p.eft == allow))")
	m.AddDef("m", "m", "r.act == p.act && keyMatch(r.obj, p.obj) && g(r.sub, p.sub)")
	return m
}

func casbinEngine(e casbin.IEnforcer, roleCount int) engine {
	var policies, members [][]string
	for n := range roleCount {
		policies = append(policies, []string{roleName(n), topicPath(n) + "/*", "read"})
		for u := range usersPerRole {
			members = append(members, []string{userID(n*usersPerRole + u), roleName(n)})
		}
	}
	must(e.AddPolicies(policies))
	must(e.AddGroupingPolicies(members))
	return func(id, path string) func() bool {
		request := []any{id, path, "read"}
		return func() bool { return must(e.Enforce(request...)) }
	}
}

func cedarUID(kind cedar.EntityType, id string) cedar.EntityUID {
	return cedar.NewEntityUID(kind, cedar.String(id))
}

// cedarEngine has a policy for each role, with all of it in the scope, and the hierarchy in entities.
func cedarEngine(roleCount int) engine {
	var text strings.Builder
	entities := cedar.EntityMap{}
	add := func(child, parent cedar.EntityUID) {
		entities[child] = cedar.Entity{UID: child, Parents: cedar.NewEntityUIDSet(parent)}
	}
	for n := range roleCount {
		fmt.Fprintf(&text, "permit(principal in Role::%q, action == Action::\"read\", resource in Topic::%q);\n", roleName(n), topicPath(n))
		add(cedarUID("Message", messagePath(n)), cedarUID("Topic", topicPath(n)))
		for u := range usersPerRole {
			add(cedarUID("User", userID(n*usersPerRole+u)), cedarUID("Role", roleName(n)))
		}
	}
	policies := must(cedar.NewPolicySetFromBytes("roles.cedar", []byte(text.String())))
	return func(id, path string) func() bool {
		request := cedar.Request{Principal: cedarUID("User", id), Action: cedarUID("Action", "read"), Resource: cedarUID("Message", path)}
		return func() bool {
			decision, _ := cedar.Authorize(policies, entities, request)
			return decision == cedar.Allow
		}
	}
}

const opaPolicy = `package bench

default allow := false

allow if {
	some role in data.roles_of[input.user]
	some capability in data.capabilities_of[role]
	capability.op == input.op
	startswith(input.path, capability.prefix)
}`

// opaEngine has a prepared query, data keyed for lookup and kept as AST values, and parsed input.
func opaEngine(roleCount int) engine {
	rolesOf, capabilitiesOf := map[string]any{}, map[string]any{}
	for n := range roleCount {
		capabilitiesOf[roleName(n)] = []any{map[string]any{"op": "read", "prefix": topicPath(n) + "/"}}
		for u := range usersPerRole {
			rolesOf[userID(n*usersPerRole+u)] = []any{roleName(n)}
		}
	}
	data := inmem.NewFromObjectWithOpts(map[string]any{"roles_of": rolesOf, "capabilities_of": capabilitiesOf}, inmem.OptReturnASTValuesOnRead(true))
	query := must(rego.New(rego.Query("data.bench.allow"), rego.Module("bench.rego", opaPolicy), rego.Store(data)).PrepareForEval(ctx))
	return func(id, path string) func() bool {
		item := func(key, value string) [2]*ast.Term { return ast.Item(ast.StringTerm(key), ast.StringTerm(value)) }
		input := rego.EvalParsedInput(ast.NewObject(item("user", id), item("op", "read"), item("path", path)))
		return func() bool { return must(query.Eval(ctx, input)).Allowed() }
	}
}
