from edge_ctrl.store.location import Location
from edge_ctrl.web.tool_page import ToolWish, tool_page
from sim_broker.bench import dashboard


def test_ten_times_the_runs_cost_the_database_no_more_work(tmp_path, monkeypatch):
    monkeypatch.setattr(dashboard, "SHORT", 400)
    config = dashboard.build(tmp_path, tools=4, runs=10 * dashboard.SHORT, seed=0)
    with Location.of(config).reading() as store:

        def steps(tool, runs):
            ticks = []
            store.database.connection.set_progress_handler(lambda: ticks.append(1), 10)
            for wish in ({}, {"around": str(runs // 2), "run": str(runs // 2)}):
                page = tool_page(store, config.tools[tool], ToolWish(tool=tool, **wish))
                assert (page["runs"], len(page["course"]["run"])) == (runs, 100)
            return len(ticks)

        assert steps("long", 10 * dashboard.SHORT) < 1.3 * steps("short", dashboard.SHORT)
